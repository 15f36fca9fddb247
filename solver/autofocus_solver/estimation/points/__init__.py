"""The geometry from a scene of point targets. docs/method.md has the equations.

1. A scene's score is its *marginal likelihood*: each row's likelihood, averaged over a lattice of the errors that the
   row might have, so that no row is committed early (`lattice`, `posterior`).
2. *Greedy growth* adds one target at a time, at the pixels that raise that score most (`search`, `proposals`).
3. *EM* improves each scene: the rows' posteriors, then the targets that suit them (`hypotheses`, `m_step`).
4. *Mode selection* puts each row on its likeliest mode, and expectation propagation does so for errors that rows
   share (`modes`, `shared_errors`).
5. *Bundle adjustment* refines targets, errors and gains at once, and learns the priors' widths (`bundle_adjustment`).
   `refinement` alternates it with mode selection and with the choice of targets (`model_order`).

`routes` repeats this with doubled effort until a fit is accepted or the budget is spent.
"""
