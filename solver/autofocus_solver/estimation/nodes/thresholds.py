"""The node estimator's thresholds. Scores are log likelihoods, in nats."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Thresholds:
    # Detection
    envelope_false_alarm: float = 8.0  # lenient, since the coherent fit weighs each target again
    coherent_false_alarm: float = 20.0  # what the best of a million fringes gains from noise once in a few hundred
    sidelobe: float = 0.25  # of the strongest new target's power: fainter ones wait until it has been taken out
    weakest: float = 1e-3  # of the strongest target's power: no model of ours is more exact
    side_echo: float = 0.01  # the same for a target close by, whose sidelobes carry the pulse's errors

    # Registration
    sure_envelope: float = 0.35  # radians at the band's deviation, within which a pair's echoes need no search
    sure_beam: float = 0.6  # radians across a pair's rows, likewise
    sure_phase: float = 0.7  # radians of the carrier, within which a pair's cycles need none
    search_radius: float = 3.5  # prior deviations
    echo_evidence: float = 6.0  # the most that one echo counts for: it may be another target's
    crowd: int = 20  # so many targets are clutter, if they leave more than the quiet parts of the profiles hold
    targets_a_view: int = 4  # more, for each link and each node alone, can fit clutter under a wrong geometry

    # Cycles
    phase_floor: float = 0.1  # radians that a pair's phase may be off for reasons other than noise
    widest_phase_noise: float = 0.6  # radians: a noisier phase cannot tell one cycle from the next
    hypotheses: int = 256
    settled: float = 0.25  # radians, RMS: if the nodes' paths change by less, no target changes its fringe

    # Health
    coherence_loss: float = 0.015  # for which a node is acquired again: wrong cycles can cost as little as 0.03
    loss_in_deviations: float = 3.0  # the same against noise; a false alarm costs only time
    usable: float = 0.85  # a node with less coherence is left out, if the others then agree
    locked: float = 0.7  # and under this it is lost
    jump: float = 15.0  # by which a move must be too large for the prior
    slip: float = 4.0  # by which the envelopes must show one of over half a cycle, for a search


THRESHOLDS = Thresholds()
