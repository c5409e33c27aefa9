"""Stock Synthesis models at their par files, against SS3 3.30.24.2's own results there."""

import numpy as np
import pandas as pd
import pytest

import jaxassess as ja
from jaxassess.formats.loading import open_source
from tests.stocks import shared

SAMPLE = ("pacific_hake_2018", "simple_discard")
OTHERS = """bc_canary_rockfish_2022 big_skate_2019 black_rockfish_wa_2023 bothnian_herring central_baltic_herring
    goa_pacific_cod_2021 gulf_vermilion_snapper iberian_sardine_2025 io_swordfish lingcod_south_2021 na_shortfin_mako
    np_striped_marlin_2023 pacific_sardine_2024 sablefish_2015 simple spiny_dogfish_2011 vermilion_rockfish_wa_2021"""


@pytest.mark.parametrize(
    "name",
    [
        *(pytest.param(name, marks=pytest.mark.thorough) for name in SAMPLE),
        *(pytest.param(name, marks=pytest.mark.outside) for name in OTHERS.split()),
    ],
)
def test_ss3s_own_values_give_its_objective_and_ssb(name, tmp_path):
    folder = shared(f"ss3/{name}")
    imported = open_source(folder, next(folder.glob("*.par")))
    ours, outputs = imported.source_objective(), imported.model.outputs()
    theirs, series = (
        pd.read_csv(folder / f"expected/{table}.csv") for table in ("likelihood", "time_series")
    )
    ssb = series.query("era == 'model'")["ssb"]
    gap, ratio = ours["total"] - theirs["value"][0], np.asarray(outputs["ssb"]) / ssb.to_numpy()
    print(f"\n{name}: objective {gap:+.5f}, SSB {abs(ratio - 1).max():.0e}")
    found = {"TOTAL": ours["total"]} | ours["by_block"] | ours["components"]
    for line in theirs.itertuples():
        label = line.component if line.fleet == "all" else f"{line.component}->{line.fleet}"
        assert found.get(label, 0.0) == pytest.approx(line.value, abs=0.01), label
    np.testing.assert_allclose(outputs["ssb"], ssb, rtol=1e-4)
    assert outputs["ssb0"] == pytest.approx(series["ssb"][0], rel=1e-4)
    copy = ja.load(ja.save_model(imported.model, tmp_path))
    assert float(copy.objective()) == pytest.approx(float(imported.model.objective()), abs=1e-8)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("growth_timevary", "growth that varies by year"), ("io_skipjack", "several times of settlement")],
)
def test_the_others_are_refused(name, cause):
    with pytest.raises(ja.InputError, match=cause):
        ja.load(shared(f"ss3/{name}"))
