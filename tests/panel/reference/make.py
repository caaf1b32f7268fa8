"""Write the figures of linearmodels.

Run from the top of the checkout: python -m tests.panel.reference.make
"""

import json
from pathlib import Path

import pandas as pd
from linearmodels import IV2SLS, PanelOLS

from tests.panel.simulated import day, make_panel, with_instruments

HERE = Path(__file__).parent
X, y = make_panel(40, 60, slope=1.0, gaps=0.2)
frame = X.assign(y=y, const=1.0, late=X["a"] * (X["date"] >= day(36))).set_index(["store", "date"])
frame["early"] = frame["a"] - frame["late"]
TWO_WAY = {"cov_type": "clustered", "cluster_entity": True, "cluster_time": True}
KERNEL = {"cov_type": "kernel", "kernel": "bartlett", "bandwidth": 4}


def fit(data, columns=("const", "a", "b"), effects=True, **options):
    model = PanelOLS(data["y"], data[list(columns)], entity_effects=effects)
    result = model.fit(debiased=False, auto_df=False, count_effects=False, **options)
    return {"params": result.params.tolist(), "std_errors": result.std_errors.tolist()}


def fit_instrumented():
    data, target = with_instruments(X, y)
    dummies = pd.get_dummies(data["store"], dtype=float)
    model = IV2SLS(target, data[["a", "b"]].join(dummies), data["w"], data[["z1", "z2"]])
    clusters = data[["store", "date"]].apply(lambda column: column.factorize()[0])
    result = model.fit(cov_type="clustered", clusters=clusters, debiased=False)
    names = ["a", "b", "w"]
    return {
        "params": result.params[names].tolist(),
        "std_errors": result.std_errors[names].tolist(),
    }


is_late = frame.index.get_level_values("date") >= day(36)
found = {
    "pooled, by period": fit(frame, effects=False, cov_type="clustered", cluster_time=True),
    "pooled, kernel": fit(frame, effects=False, **KERNEL),
    "two-way": fit(frame, **TWO_WAY),
    "kernel": fit(frame, **KERNEL),
    "first regime": fit(frame[~is_late], **TWO_WAY),
    "second regime": fit(frame[is_late], **TWO_WAY),
    "shared effects": fit(frame, ["const", "early", "late", "b"], **TWO_WAY),
    "instrumented": fit_instrumented(),
}
(HERE / "linearmodels.json").write_text(json.dumps(found, indent=1) + "\n")
