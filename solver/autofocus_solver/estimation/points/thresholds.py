"""The point search's thresholds. Scores are log likelihoods, in nats. Separations are the phase, in radians, by which
a target's echoes are spoilt when it moves that far."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Thresholds:
    # The marginal likelihood
    silent_share: float = 0.02  # prior chance that a row saw nothing of the scene, so that a dead row costs 4 nats
    search_radius: float = 2.6  # prior deviations: past the bounds, since the scene's own place is not exact yet
    mode_radius: float = 3.0  # the same once the scene is known, when a few more lattice points cost little
    loose_bound: float = 0.15  # wavelengths that even a pinned antenna may move until the scene is found
    pinned_bound: float = 1e-4  # and afterwards: narrow, but not singular

    # Growth
    target_cost: float = 10.5  # about what the best of all places and phases gains from noise alone
    pattern: int = 3  # in strong noise it takes this many targets to show a pattern, so smaller scenes grow at a loss
    faint_loss: float = 3.0  # that a larger faint scene may lose, in the hope of its next target
    coarseness: float = 0.25  # per row: what the lattice's coarseness alone offers a false target among strong echoes
    peak_separation: float = 2.5  # between proposals; closer ones climb to the same target

    # Mode selection
    row_energy: float = 25.0  # nats of echo in a row: a sharper likelihood would fall between the lattice's points
    linked_row_energy: float = 15.0  # the same where rows share errors, and so add up
    outlier_cost: float = 6.0  # for leaving the learned prior for the one that the bounds give
    outlier_square: float = 12.0  # prior variances past which a row's error gets that wider prior

    # The choice of targets
    false_alarm: float = 7.5  # over the log of the pixels: noise alone gains this in one region of a few hundred
    worth_per_row: float = 0.6  # a speck of clutter that single rows cannot see does not help to place them
    weakest: float = 10 ** (-32 / 20)  # of the strongest target: anything fainter tells nothing of the geometry
    sidelobe: float = 0.45  # of the residual's highest peak: lower ones may be its sidelobes
    unresolved: float = 0.7  # separation under which two targets are one
    one_object: float = 4.5  # separation under which they are taken for one glinting object
    model_floor: float = 2e-4  # share of an echo's power that no model of ours explains
    beam_edge: float = 0.015  # share of the brightest echoes' power under which a beam's edge distorts an echo
    deep_fading: float = 0.35  # spread of echoes' sizes past which targets come and go, rather than only flicker
    ambiguous_fringe: float = 7.0  # lead over the next fringe under which a target is flagged: odds of 1000 to 1
    fringe_model_error: float = 0.03  # share of a target's power by which a model's errors may favour a wrong fringe

    # Acceptance
    clean_residual: float = 1.25  # residual power near the echoes, over that of the profiles' quiet parts
    clear_row: float = 22.0  # nats that a typical row's echoes explain; with fewer, a wrong scene can look clean
    clear_row_in_clutter: float = 120.0  # fits that miss a whole object have been seen to reach 72
    ambiguity: float = 0.02  # mean chance that a row is on a wrong mode
    few_targets: int = 7  # with more, a scene may be of extended objects
    crowd: int = 14  # targets, past which loose phases can fit anything
    steady_phase: float = 0.06  # radians of phase noise that are not loose
    loose_phase: float = 0.2  # radians of phase noise that no true point has
    peer: float = 0.25  # of a target's power: a fainter neighbour is its glint, not more of an extended object
    extended_share: float = 0.4  # of the power, in targets that have a peer nearby
    rows_per_target: int = 20  # past which no wrong scene has been seen to suit the rows
    proof_per_row: float = 1.2  # nats; with less, a free row is as likely on a wrong mode as on the right one
    same_paths: float = 0.98  # coherence at which two fits count as one geometry, found twice
    nearly_exact: float = 0.03  # wavelengths: the errors' spread on the route that trusts the stated positions


THRESHOLDS = Thresholds()
