import pytest

import jaxassess as ja
from _jaxassess_command import usage
from tests.cli.simulate_templates import TEMPLATES

NAMES = sorted(path.parent.name for path in TEMPLATES.glob("*/model.toml"))


@pytest.mark.parametrize("name", NAMES)
def test_a_template_is_offered_and_copied_with_its_comments_and_no_warning(name, run, tmp_path):
    assert name in usage._START_HELP
    status, text = run(f"new mine --from {name}")
    assert status == 0
    assert "Warning" not in text
    assert "its tables are simulated" in (tmp_path / "mine/model.toml").read_text()
    assert "is not empty" in run(f"new mine --from {name}")[1]


def test_a_folder_of_the_users_wins_over_a_template(run, tmp_path):
    (tmp_path / "stock").rename(tmp_path / "two_areas")
    assert run("new mine --from two_areas")[0] == 0
    assert ja.load("mine").title == "Production"


@pytest.mark.thorough
@pytest.mark.parametrize("name", NAMES)
def test_a_template_recovers_the_stock_that_its_tables_came_from(name):
    fit = ja.fit(ja.load(TEMPLATES / name))
    assert fit.converged
    assert not fit.warnings
    ssb0 = fit.parameters.set_index("name").loc["ssb0"]
    assert abs(ssb0["estimate"] - 20_000) < 3 * ssb0["standard_error"] < 10_000
    assert fit.model.advice.catch_limit(fit).catch_limit_t > 0


def test_tables_that_stop_before_the_model_are_named():
    model = ja.load(TEMPLATES / "lengths_and_tags")
    recaptures = model.observations["tags"].recaptures.to_frame().query("year <= 2016")
    stopped = model.set({"observations.tags.recaptures": recaptures})
    assert "give the tags last_year = 2016" in " ".join(stopped.check())
    assert not stopped.set({"observations.tags.last_year": 2016}).check()
    assert "ends in 2020, so nothing is caught" in " ".join(model.set({"last_year": 2024}).check())
