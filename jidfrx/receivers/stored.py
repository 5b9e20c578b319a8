"""The names under which the core's arrays are saved. This table is the format, and the core is not.

A word is `stored=member` where the two differ. To rename a member, write it so here. An array that
is added, or changes its meaning, needs a new version of the state and a step in migration.py.
"""

CARRIER = (
    "angle rate loop_value loop_rate loop_p11 loop_p12 loop_p22 bias spread wander previous noise "
    "worth skew quadrature leap expected leaping onset share jump tuned blind clock started fast "
    "measured inherited"
)

# Each group's words. Those of the first are whole names.
GROUPS = {
    "": "filters references u last_step trace remainder w p channels designed quadratures "
    "root covariance coefficients steering basis",
    "stream": "count length pilots pending tracking frozen started fast_phase interrupted blanks "
    "silent vectors skipped",
    "level": "scale energy spread latest run_energy outliers surge run rising warm_up",
    "slicer": "y_re y_im b_re b_im turn_re turn_im soft_re soft_im unbiased_re unbiased_im "
    "variance doubt gain inverse noise recent age pilots solving stage identified adapting",
    "block": "vectors energy turns outputs estimates variances symbols spreads",
    "preamble": "count solved scale energy time vectors symbols turns",
    "source": "cancelled",
    # The carrier.
    "carrier": CARRIER,
    "acquisition": "start origin lowest spacing enough rivals stage",
    "candidate": "harmonic_re harmonic_im score prior",
    # The supervisor.
    "supervisor=watch": "odds_formless=belief_formless odds_wrong=belief_wrong "
    "odds_slipping=belief_slipping odds_gone=belief_gone unproved=belief_unproved "
    "change_cusum=belief_change pilot_cusum=contradiction odds_lasting=lasting "
    "fallen excess pilot_variance=shown pilot_gain=shown_gain least_variance=best "
    "doubt trial_cross_re trial_cross_im trial_sent trial_received trial_in_phase trial_count "
    "trial_active probation_count probation_missed probation_expected probation_turned idle odd "
    "blind pilots_only known refused",
    "alarm": "distance energy swing drift",
    "pilots=run": "count last",
    "repeats": "run",
    "hash": "value",
    "checkpoint": " ".join(f"carrier_{name}" for name in CARRIER.split()) + " gain noise",
    "hold": "level held stopped moved wrong nulls expected step cross_re cross_im received filled "
    "rejected",
    "window": "re im",
    "signature": "known measured known_energy weight error energy count power",
    "nuller": "next rows",
    # JIDF.
    "control": "half_width step drift curvature lever quiet reach beta norm",
    "branches": "active turn",
    "spectrum": "floor count rest fitted loading kept active nulls rows whitening",
    # MultiuserJIDF, which has the last two groups as well.
    "disturbance": "p12 p22 seeded surprise fall doubt harmless speeds",
    "channels": "anchors covariance kept",
    "track": "phasor_re phasor_im size least speed given acceleration seeded taken excess worth "
    "shrink projection learning",
    "drift": "count surprise ahead draws",
    "column": "present proved",
    "user": "scale share linear noise lift onsager prior calibration mistrust gaussian",
    "record": "variance calibration pilots",
    "detector": "sweeps couplings leaks root",
    "arrival": "age jammed noise probes",
    "listener": "distance",
    "newcomers": "probes covariance leaks",
    "design": "calm span stale guessed",
    # OFDMReceiver.
    "epoch": "scale",
    "link": "ramp error present channel",
    "delay": "share",
    "guess": "loop_value loop_rate loop_p11 loop_p12 loop_p22 weight",
    "suspicion": "lost wrong",
    "ambient": "count live coloured levels weights",
    "colour": "level found",
    "direction": "ratio vectors",
    "group": "nulls vectors",
    "verdict": "sinr locked taught",
    # The others.
    "branch": "filters x mu scale",
    "selection": "mu branch",
    "loading": "chosen left count due",
    "moments": "cross sent received count",
}


def _name(group: str, word: str, side: int) -> str:
    return f"{group.split('=')[side]}.{word.split('=')[side]}".lstrip(".")


# By the core's name. With cancellation, the joint detector's stream has the same behind a prefix.
STORED = {
    prefix + _name(group, word, -1): prefix + _name(group, word, 0)
    for prefix in ("", "canceller.")
    for group, words in GROUPS.items()
    for word in words.split()
}
