graph [
  directed 1
  node [ id 0 label "West" ]
  node [ id 1 label "Middle" ]
  node [ id 2 label "East" ]
  edge [ source 0 target 1 cost 7 ]
  edge [ source 1 target 0 cost 9 ]
  edge [ source 1 target 2 weight 3.6 delay 2 ]
]
