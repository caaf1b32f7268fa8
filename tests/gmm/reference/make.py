"""Write the peers' figures. Needs linearmodels, and R with gmm, sandwich and jsonlite.

Run from the top of the checkout: python -m tests.gmm.reference.make
"""

import json
import subprocess
import tempfile
from pathlib import Path

import linearmodels
import numpy as np
import pandas as pd
from linearmodels.iv import IV2SLS, IVGMM, IVGMMCUE

from tests.gmm.problems import count_sample, linear_sample

HERE = Path(__file__).parent
# linearmodels counts Bartlett and Parzen lags, one fewer than the bandwidth.
VARIANCES = {
    "homoskedastic": ("unadjusted", {}),
    "robust": ("robust", {}),
    "bartlett": ("kernel", {"kernel": "bartlett", "bandwidth": 4}),
    "parzen": ("kernel", {"kernel": "parzen", "bandwidth": 4}),
    "quadratic-spectral": ("kernel", {"kernel": "qs", "bandwidth": 5}),
}


def figures(result, j=None):
    found = {"params": result.params.tolist(), "std_errors": result.std_errors.tolist()}
    return found if j is None else found | {"j": j.stat}


def linearmodels_figures():
    X, y = linear_sample()
    exog = X.assign(const=1.0)[["const", "w"]]
    data = y, exog, X[["x"]], X[["z1", "z2", "z3"]]
    fits = {}
    for name, (kind, options) in VARIANCES.items():
        ols = IV2SLS(y, exog.join(X["x"]), None, None).fit(cov_type=kind, **options)
        fits[f"ols {name}"] = figures(ols)
        first = IV2SLS(*data).fit(cov_type=kind, **options)
        fits[f"2sls {name}"] = figures(first, first.sargan if kind == "unadjusted" else None)
        for method, limit in (("two-step", 2), ("iterated", 1000)):
            model = IVGMM(*data, weight_type=kind, center=False, **options)
            fit = model.fit(iter_limit=limit, tol=1e-24, cov_type=kind, **options)
            fits[f"{method} {name}"] = figures(fit, fit.j_stat)
        search = {"method": "Nelder-Mead", "options": {"xatol": 1e-10, "fatol": 1e-14}}
        fit = IVGMMCUE(*data, weight_type=kind, center=False, **options).fit(
            cov_type=kind, opt_options=search, **options
        )
        fits[f"cue {name}"] = figures(fit, fit.j_stat)
    stage = IV2SLS(*data).fit(cov_type="unadjusted", debiased=True).first_stage.diagnostics
    strength = stage.loc["x", ["partial.rsquared", "f.stat", "f.pval"]].astype(float).tolist()
    return {"version": linearmodels.__version__, "fits": fits, "first_stage": strength}


if __name__ == "__main__":
    (HERE / "linearmodels.json").write_text(json.dumps(linearmodels_figures(), indent=1) + "\n")
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(linear_sample(), axis=1).to_csv(f"{folder}/linear.csv", index=False)
        counts = pd.DataFrame(np.column_stack(count_sample()), columns=["a", "b", "y"])
        counts.to_csv(f"{folder}/count.csv", index=False)
        subprocess.run(["Rscript", HERE / "make.R", folder, HERE / "r.json"], check=True)
