"""The default statistic: a score that allows for heteroskedasticity and serial correlation."""

from sklearn_breaks._panel.period_models import short_panel_of
from sklearn_breaks._panel.short_panel_scan import ShortPanelScan
from sklearn_breaks._search.score_statistic import calibrate, score_path
from sklearn_breaks._stability.refits import Path, Scan
from sklearn_breaks._stability.statistics.base import Statistic


def robust_score_path(scan: Scan) -> Path:
    if (panel := short_panel_of(scan.model)) is not None:
        return scan.path(*ShortPanelScan(panel, scan.splits).path())
    values, df = score_path(scan.model.linearize(), scan.splits, scan.inflation)
    return scan.path(calibrate(values, df, scan.splits, scan.model.n_rows), df)


SCORE = Statistic("score", None, shortcut=robust_score_path)
