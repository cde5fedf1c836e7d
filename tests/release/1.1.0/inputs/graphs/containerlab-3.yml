topology:
  nodes: {a: , b: , c: , br: {kind: bridge}}
  links: [{endpoints: ['a:1', 'b:1'], vars: {cost: [50, 20]}}]
