"""Every service with its past on disk, as on a large grid."""

from tests.support import storms
from tests.support.cases import archived, assert_same_fields


def test_a_second_run_revises_from_the_volumes_as_it_does_from_memory(cli, tmp_path, monkeypatch):
    first = storms.write_hours(tmp_path / "first", 3)
    later = storms.write_hours(tmp_path / "later", 1, storms.START + 3 * storms.HOUR)
    late = storms.write_overpass(tmp_path / "late", storms.START + 1.5 * storms.HOUR)

    def both_runs(output):
        for files in [first], [later, late]:
            assert cli("run", *files, "-o", output).exit_code == 0
        return archived(output)

    expected = both_runs(tmp_path / "memory")
    monkeypatch.setattr("consumers.runtime.shelf.LEAST_BYTES", 1)
    monkeypatch.setattr("consumers.hourly.consumer._SHELVED_BYTES", 1)
    found = both_runs(tmp_path / "disk")
    assert expected["rain", storms.START + storms.HOUR].revision
    assert {key: found[key].revision for key in found} == {
        key: whole.revision for key, whole in expected.items()
    }
    assert_same_fields(found, expected)
    owners = {path.name.partition(".")[0] for path in (tmp_path / "disk").rglob("*.volume")}
    assert owners == {"rain", "hourly", "microwave", "totals"}
    assert not list((tmp_path / "memory").rglob("*.volume"))
