"""The names under which the core's arrays are saved. This table is the format, and the core is not.

A word is `stored=member` where the two differ. To rename a member, write it so here. An array that
is added, or changes its meaning, needs a new version of the state and a step in migration.py.
"""

CARRIER = (
    "phasor_re phasor_im error p11 p12 wander least previous noise worth sums_power sums_skew "
    "sums_product sums_quadrature sums_count skew quadrature anchor_re anchor_im anchored clock "
    "span"
)
ANGLE = "value rate p00 p01 p11"
FREQUENCY = "estimate variance shrink centre spread"
CHECKPOINT = " ".join(
    [f"carrier_{name}" for name in CARRIER.split()]
    + [f"frequency_{name}" for name in FREQUENCY.split()]
)

# Each group's words. Those of the first are whole names.
GROUPS = {
    "": "filters references sums u gathered trace mean offset remainder w p channels quadratures "
    "root covariance coefficients steering basis",
    "stream": "pending count bank tracking frozen started per_symbol fast_phase interrupted blanks "
    "silent vectors skipped",
    "level": "scale energy spread sum deviations latest run_energy outliers run rising warm_up",
    "slicer": "y_re y_im b_re b_im soft_re soft_im unbiased_re unbiased_im variance doubt gain "
    "inverse noise recent age refined stage identified adapting",
    "batch": "vectors outputs symbols offsets phasors estimates spreads means",
    "preamble": "count scale vectors symbols",
    "canceller": "symbol_re symbol_im variance strength age channels",
    # The carrier.
    "carrier": CARRIER + " anchors",
    "frequency": FREQUENCY,
    "search=tuned": "frequency question",
    "acquisition": "start origin lowest spacing enough rivals stage=phase",
    "candidate": "harmonic_re harmonic_im score prior",
    # The supervisor.
    "supervisor=watch": "odds_formless=belief_formless odds_wrong=belief_wrong "
    "odds_slipping=belief_slipping odds_gone=belief_gone unproved=belief_unproved "
    "change_cusum=belief_change pilot_cusum=contradiction odds_lasting=lasting "
    "fallen excess tuned guessed pilot_variance=shown pilot_gain=shown_gain least_variance=best "
    "doubt trial_cross_re trial_cross_im trial_sent "
    "trial_received trial_in_phase trial_count trial_active idle repeats pattern blind pilots_only "
    "known refused",
    "pilots=run": "count last",
    "pattern": "hash",
    "checkpoint": CHECKPOINT + " gain noise since",
    "hold": "level held stopped moved wrong nulls expected step cross_re cross_im received filled",
    "window": "re im",
    "signature": "known measured known_energy weight silence energy count power",
    "nuller": "next rows",
    # JIDF.
    "control": "phasor_re phasor_im half_width drive step travel alpha beta lead along size norm "
    "count energy decided dominated",
    "whitener": "energy count next gains",
    "branches": "active turn",
    # MultiuserJIDF.
    "disturbance": "floor count rest fitted p12 p22 seeded waited surprise fall volume loading "
    "doubt kept active nulls rows speeds whitening",
    "channels": "anchors covariance kept",
    "track": "phasor_re phasor_im size least given acceleration seeded taken excess worth prospect "
    "shrink projection learning",
    "drift": "count surprise draws",
    "column": "present proved",
    "user": "phasor_re phasor_im turned_re turned_im scale share linear noise lift onsager prior "
    "gaussian",
    "record": "variance calibration",
    "detector": "sweeps couplings leaks root",
    "arrival": "age jammed noise probes",
    "listener": "distance",
    "newcomers": "probes covariance leaks",
    "design": "since due skipped spare calm stale guessed",
    "account": "phasor_re phasor_im volume pilots",
    # OFDMReceiver.
    "epoch": "origin scale",
    "link": "power slope bend focus present coefficients past past_weights errors",
    "path": "share",
    "rotor": " ".join(f"{angle}_{name}" for angle in ("phase", "slope") for name in ANGLE.split()),
    "walk": "score",
    "colour": "level found count sums",
    "direction": "ratio vectors",
    "verdict": "sinr misfit locked taught",
    # The others.
    "branch": "filters x mu scale",
    "selection": "mu branch",
    "loading": "chosen left count due",
    "moments": "cross sent received count",
}


def _name(group: str, word: str, side: int) -> str:
    return f"{group.split('=')[side]}.{word.split('=')[side]}".lstrip(".")


# By the core's name.
STORED = {
    _name(group, word, -1): _name(group, word, 0)
    for group, words in GROUPS.items()
    for word in words.split()
}
