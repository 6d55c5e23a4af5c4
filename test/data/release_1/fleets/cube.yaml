# The cube of Zhao and Zelazo's simulation: two anchors at opposite corners locate the other six.
# With `truth` and `edges` but no `bearings`, it is a plan: `check` judges it exactly, and `demo`
# and `simulate` make its sightings.
anchors:
  n4: [0, 0, 0]
  n6: [10, 10, 10]
truth:
  n1: [0, 0, 10]
  n2: [10, 0, 10]
  n3: [10, 0, 0]
  n5: [0, 10, 10]
  n7: [10, 10, 0]
  n8: [0, 10, 0]
edges:
  - [n1, n2]
  - [n2, n3]
  - [n3, n4]
  - [n4, n1]
  - [n5, n6]
  - [n6, n7]
  - [n7, n8]
  - [n8, n5]
  - [n1, n5]
  - [n2, n6]
  - [n3, n7]
  - [n4, n8]
