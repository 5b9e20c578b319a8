"""One file of maths for each algorithm, behind the interface of algorithm.pxd."""
