name: lab
topology:
  defaults: { kind: linux }
  nodes: { no: , b: , c: , sw1: { kind: bridge }, sw2: { kind: ovs-bridge } }
  links:
    - endpoints: ["no:e1", "sw1:p1"]
    - endpoints: ["sw1:p2", "sw2:p1"]
    - endpoints: ["sw2:p2", "b:e1"]
    - endpoints: ["c:e1", "sw2:p3"]
    - endpoints: ["c:e2", "host:c"]
    - { type: veth, endpoints: [{ node: b, interface: e2 }, { node: c, interface: e3 }], vars: { cost: 1 } }
    - { type: dummy, endpoint: { node: b, interface: d } }
