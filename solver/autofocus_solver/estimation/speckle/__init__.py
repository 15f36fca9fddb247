"""The geometry from ground that no short list of points describes. docs/method.md has the equations.

1. Neighbouring rows are grouped into *looks*, and each look is backprojected onto the same ground (`looks`, `ground`).
2. The likelihood of a geometry is the contrast of the looks' summed power (`likelihood`, `kernel`).
3. It is climbed with looks of a few rows, and then with looks of twice the length, until they near the whole aperture
   (`descent`, `lbfgs`). After each, the errors' size and smoothness are learned anew (`blocks`, `spectrum`).
4. Where rows are off by random parts of a wavelength, their phases float, and whole cycles are fixed last (`cycles`).
5. Two more fits, on disjoint halves of the ground, show how much of the answer is real (`halves`, `answer`).
"""
