from datetime import timedelta

import numpy as np

from amagumo.simulation import typhoon
from consumers.floods.issued import alert_files, read_alert
from tests.support.cases import archived


def test_the_demo_turns_its_simulated_files_into_products_and_exercise_alerts(cli, tmp_path):
    finished = cli("demo", "--output", tmp_path)
    assert (finished.exit_code, "simulated" in finished.stdout) == (0, True)
    maps = archived(tmp_path)
    assert {"rain", "rain_smoothed", "rain_nowcast", "microwave"} <= {name for name, _ in maps}
    whole = maps["rain", typhoon.START + timedelta(hours=12)]
    assert "simulated" in str(whole.attributes).lower()
    lat, lon = np.meshgrid(whole.grid.lat, whole.grid.lon, indexing="ij")
    written = typhoon.sky(whole.start + timedelta(minutes=30), lat, lon).rain
    assert np.corrcoef(whole.fields["precipitation"].ravel(), written.ravel())[0, 1] > 0.7
    gauges = np.loadtxt(tmp_path / "simulated-gauges.csv", delimiter=",", skiprows=1, dtype=str)
    lat, lon, measured = gauges[gauges[:, 3] == "2025-09-02T04:00:00Z"][:-1, [1, 2, 4]].T.astype(
        float
    )
    cells = whole.grid.locate(lat, lon)[:2]
    corrected = maps["rain_gauge", whole.start].fields["precipitation_gauge"][cells]
    raw = whole.fields["precipitation"][cells]
    assert np.abs(corrected - measured).mean() < 0.6 * np.abs(raw - measured).mean()
    assert "(simulated): stuck" in finished.stdout
    alerts = [path.read_text() for path in (tmp_path / "alerts").glob("*.xml")]
    assert alerts
    assert all(">Exercise<" in alert for alert in alerts)
    messages = [read_alert(path) for path in alert_files(tmp_path / "alerts")]
    watches = {each.incident: each for each in messages if each.event == "watch"}
    raised = next(each for each in messages if each.event == "rain")
    assert watches[raised.incident].sent < raised.sent
    first = next(each for each in messages if each.incident == raised.incident)
    lead = (raised.sent - first.sent) / timedelta(hours=1)
    assert f"{raised.basin}: {first.sent:%F %R}, {lead:.1f} h before its alert" in finished.stdout

    real = cli("run", tmp_path / "simulated-input", "--output", tmp_path)
    assert (real.exit_code, "simulated products" in real.stderr) == (2, True)
