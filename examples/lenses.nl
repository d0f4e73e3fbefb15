g3 1 1 0	# minimise 0.1 x + y subject to cos x <= y <= sin x: three separate regions
 2 2 1 0 0	# variables, constraints, objectives, ranges, equalities
 2 0	# nonlinear constraints, objectives
 0 0
 1 0 0	# nonlinear variables in constraints, objectives, both
 0 0 0 1
 0 0 0 0 0
 4 2	# nonzeros in the Jacobian, the gradient
 0 0
 0 0 0 0 0
C0	# y - sin x
o16
o41
v0
C1	# y - cos x
o16
o46
v0
O0 0
n0
r
1 0
2 0
b
0 0 17
0 -2 2
k1
2
J0 2
0 0
1 1
J1 2
0 0
1 1
G0 2
0 0.1
1 1
