topology:
  nodes: {a: , b: , c: , br: {kind: bridge}}
  links: [{endpoints: ['br:x', 'a:1'], vars: {cost: 7}}, {endpoints: ['br:x', 'b:1'], vars: {cost: 9}}]
