# Made up, with the faults of real files: a shared label, gaps in the ids, a parallel edge,
# a zero length, a loop, and a site without coordinates.
graph [
  label "Islands"
  node [ id 0 label "Höfn" Latitude 0.0 Longitude 10.0 ]
  node [ id 1 label "Sand &amp; Stone" Latitude 0.0 Longitude 11.0 ]
  node [ id 4 label "Port" Latitude 2.0 Longitude 11.0 ]
  node [ id 7 label "Port" Latitude 2.0 Longitude 11.0 ]
  node [ id 9 label "Far Rock" graphics [ x 1 y 2 ] ]
  edge [ source 0 target 1 id "e0" ]
  edge [ source 1 target 0 id "e1" dist 1e3 ]
  edge [ source 1 target 4 length 250.5 ]
  edge [ source 4 target 7 ]
  edge [ source 7 target 7 ]
  edge [ source 7 target 9 ]
]
