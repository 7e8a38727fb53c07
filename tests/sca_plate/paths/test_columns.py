import pytest

from sca_plate import InputError, LoadPath

PULL = ["strain", "Stress", "strain", "strain", "strain", "strain"]


@pytest.fixture
def points(tmp_path):
    def points(text, **keys):
        (tmp_path / "path.csv").write_text(text)
        return LoadPath(points=tmp_path / "path.csv", **keys).points

    return points


@pytest.mark.parametrize(
    "text",
    [
        "kappa_xx,kappa_yy,kappa_xy,eps_xx,eps_yy,gamma_xy\n4,0,0,1,0,0",
        "Test 3\n;Kappa_xx (1/mm);EPS_XX [%];note\n;4;100;peak",
        "# kappa_xx [1/mm] eps_xx [-]\n4 1",
        "time,kappa_xx,eps_xx\ns,1/mm,-\n9,4,1",
        "a,b,c,d,e,f\n1,0,0,4,0,0",
        "eps_xx,eps_yy,shear,kx,ky,twist\n1,0,0,4,0,0",
        "kappa_xx ramp, second try\n1,0,0,4,0,0",
    ],
)
def test_columns_go_where_their_headings_say(points, text):
    assert points(text) == ((1, 0, 0, 4, 0, 0),)


def test_transverse_shear_is_kept_and_the_rest_is_zero(points, caplog):
    assert points("gamma_yz,eps_yy\n8,2") == ((0, 2, 0, 0, 0, 0, 0, 8),)
    assert "for eps_xx, gamma_xy, kappa_xx, kappa_yy, kappa_xy, so zero is used." in caplog.text


def test_control_picks_between_a_strain_and_its_resultant(points):
    text = "increment,time,eps_xx,eps_yy,Nxx,Nyy\n1,0.5,1,2,10,20"
    assert points(text) == ((1, 2, 0, 0, 0, 0),)
    assert points(text, control=PULL) == ((1, 20, 0, 0, 0, 0),)


def test_a_strain_heading_under_stress_control_warns(points, caplog):
    assert points("eps_xx,eps_yy\n1,20", control=PULL) == ((1, 20, 0, 0, 0, 0),)
    assert "eps_yy is read as Nyy" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("eps_xx,Nyy\n1,0", 'Write "stress" as entry 2'),
        ("eps_xx,Nyy,c,d,e,f\n1,0,0,0,0,0", 'Write "stress" as entry 2'),
        ("kappa_xx,gama_xy\n1,0", "'gama_xy' is not known. Did you mean 'gamma_xy'"),
        ("time,a,b,c,d,e\n1,0,0,0,0,0", "'a' is not known"),
        ("eps_xx,eps_xx\n1,0", "repeats another"),
        ("a,b\n1,0", "has 2 entries"),
    ],
)
def test_doubtful_headings_are_refused(points, text, message):
    with pytest.raises(InputError, match=f"^points.*{message}"):
        points(text)
