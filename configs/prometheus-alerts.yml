# Alerts for routers that Prometheus scrapes in a job named coretree. docs/running/monitoring.md explains each.
groups:
  - name: coretree
    rules:
      - alert: CoretreeDown
        expr: up{job="coretree"} == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "The router at {{ $labels.instance }} does not answer."

      - alert: CoretreeNoPlan
        expr: coretree_plans{state="active"} == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "The router at {{ $labels.instance }} has no trees to send on."

      - alert: CoretreeTreesCutOff
        expr: coretree_trees_cut_off > 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "Trees at {{ $labels.instance }} have no way to their root: see `coretree show trees`."

      - alert: CoretreeNeighborLost
        expr: coretree_neighbors < max_over_time(coretree_neighbors[1h])
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "The router at {{ $labels.instance }} has lost a neighbour on {{ $labels.interface }}."

      - alert: CoretreeNeighborsFlapping
        expr: increase(coretree_neighbors_lost_total[10m]) > 5
        labels:
          severity: warning
        annotations:
          summary: "The router at {{ $labels.instance }} keeps losing neighbours."

      - alert: CoretreeProblem
        expr: coretree_problems > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The router at {{ $labels.instance }} has the problem {{ $labels.kind }}: see `coretree show problems`."

      - alert: CoretreePacketsTooBig
        expr: rate(coretree_dropped_packets_total{reason=~"too_big|not_fragmented"}[5m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The router at {{ $labels.instance }} drops packets that exceed a link's MTU."
