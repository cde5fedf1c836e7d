graph [
Creator Gephi
node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 value 3 directed 1 ] edge [ source 1 target 0 value 5 directed 1 ] ]
