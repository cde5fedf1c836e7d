topology:
  nodes: {a: , b: , c: , br: {kind: bridge}}
  links: [{endpoints: [{node: a, vars: {cost: 5}}, {node: b, vars: {cost: 2}}]}]
