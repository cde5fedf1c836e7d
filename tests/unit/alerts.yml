# For `promtool test rules`. Each alert is quiet while all is well, and fires once its fault has lasted.
rule_files: [../../configs/prometheus-alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="coretree",instance="r1"}', values: 1 1 0x20 }
      - { series: 'coretree_plans{state="active",instance="r1"}', values: 1 1 0x20 }
      - { series: 'coretree_trees_cut_off{instance="r1"}', values: 0 0 2x20 }
      - { series: 'coretree_neighbors{interface="wire",instance="r1"}', values: 2 2 1x20 }
      - { series: 'coretree_neighbors_lost_total{instance="r1"}', values: 0 0+1x20 }
      - { series: 'coretree_problems{kind="overloaded",instance="r1"}', values: 0 0 1x20 }
      - { series: 'coretree_dropped_packets_total{reason="too_big",instance="r1"}', values: 0 0+9x20 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 1m, exp_samples: [] }
    alert_rule_test:
      - alertname: CoretreeDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: { instance: r1, job: coretree, severity: critical }
            exp_annotations: { summary: "The router at r1 does not answer." }
      - alertname: CoretreeNoPlan
        eval_time: 15m
        exp_alerts:
          - exp_labels: { instance: r1, state: active, severity: critical }
            exp_annotations: { summary: "The router at r1 has no trees to send on." }
      - alertname: CoretreeTreesCutOff
        eval_time: 15m
        exp_alerts:
          - exp_labels: { instance: r1, severity: warning }
            exp_annotations: { summary: "Trees at r1 have no way to their root: see `coretree show trees`." }
      - alertname: CoretreeNeighborLost
        eval_time: 15m
        exp_alerts:
          - exp_labels: { instance: r1, interface: wire, severity: warning }
            exp_annotations: { summary: "The router at r1 has lost a neighbour on wire." }
      - alertname: CoretreeNeighborsFlapping
        eval_time: 15m
        exp_alerts:
          - exp_labels: { instance: r1, severity: warning }
            exp_annotations: { summary: "The router at r1 keeps losing neighbours." }
      - alertname: CoretreeProblem
        eval_time: 15m
        exp_alerts:
          - exp_labels: { instance: r1, kind: overloaded, severity: warning }
            exp_annotations: { summary: "The router at r1 has the problem overloaded: see `coretree show problems`." }
      - alertname: CoretreePacketsTooBig
        eval_time: 15m
        exp_alerts:
          - exp_labels: { instance: r1, reason: too_big, severity: warning }
            exp_annotations: { summary: "The router at r1 drops packets that exceed a link's MTU." }
