import control
import numpy as np
import pytest
from control.exception import ControlArgument, ControlDimension

import wlq

A, B = np.array([[1.1, 0.2], [-0.1, 0.9]]), np.array([[0.1, 0], [1, 0.5]])
Q, R, N = np.diag([2.0, 1]), np.diag([1.0, 3]), np.array([[0.1, 0], [0.2, -0.1]])


def plant(dt):
    return control.ss(A, B, np.eye(2), 0, dt)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("method", [None, "slycot", "scipy"])
def test_every_calling_form_matches_python_control(method):
    integral = {"integral_action": np.array([[1.0, 0]])}
    forms = [
        ((A, B, Q, R), {}),
        ((A, B, Q, R, N), {}),
        ((A.tolist(), B.tolist(), Q.tolist(), R.tolist()), {}),
        (tuple(map(np.matrix, (A, B, Q, R))), {}),
        ((2, 1, 3, 4, 0.5), {}),
        ((0.5, [1, 2], 1, R), {}),
        ((A, B, Q, np.diag([1.0, 0])), {}),
        *(((plant(dt), Q, R, N), {}) for dt in (True, None, 0.1)),
        ((plant(0.1), np.eye(3), R), integral),
        ((A, B, np.eye(3), R, np.vstack([N, [0, 0.1]])), integral),
    ]
    for args, keywords in forms:
        ours = wlq.dlqr(*args, method=method, **keywords)
        theirs = control.dlqr(*args, method=method, **keywords)
        assert type(ours) is tuple
        assert ours[2].dtype == complex
        assert all(X.flags.writeable for X in ours)
        np.testing.assert_allclose(ours[0], theirs[0], rtol=1e-8, atol=1e-12)
        np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-8)
        np.testing.assert_allclose(np.sort(ours[2]), np.sort(theirs[2]), atol=1e-8)


@pytest.mark.parametrize(
    ("args", "keywords", "error"),
    [
        ((A, B, np.eye(3), R), {}, ControlDimension),
        ((A[:1], B, Q, R), {}, ControlDimension),
        ((A, B[:1], Q, R), {}, ControlDimension),
        ((A, B, Q, R, N[:1]), {}, ControlDimension),
        ((A, B), {}, ControlArgument),
        ((plant(0), Q, R), {}, ControlArgument),
        ((control.tf(1, [1, 1], True), 1, 1), {}, ControlArgument),
        ((A, B, [[1, 1], [0, 1]], R), {}, ControlArgument),
        ((A, B, Q, R), {"method": "magic"}, ControlArgument),
        ((A, B, np.eye(3), R), {"integral_action": np.ones((1, 3))}, ControlArgument),
        ((A, B, Q, R), {"colour": "red"}, TypeError),
        ((2, 0, 1, 1), {"method": "slycot"}, ArithmeticError),
        ((2, 0, 1, 1), {"method": "scipy"}, np.linalg.LinAlgError),
    ],
)
def test_handlers_written_for_python_control_still_catch(args, keywords, error):
    with pytest.raises(error):
        control.dlqr(*args, **keywords)
    with pytest.raises(error) as caught:
        wlq.dlqr(*args, **keywords)
    assert isinstance(caught.value, wlq.WlqError)


@pytest.mark.filterwarnings("error")
def test_radius_gives_the_minimax_gain_however_the_disturbance_is_named():
    samples = np.array([-1.0, 0.2, 1.1])
    system = wlq.System.from_matrices(A, B[:, :1], B[:, 1:])
    expected = wlq.AverageCostMinimax(system, Q, 1, samples - 0.1).solve(radius=0.3).controller.K
    for args, where in [
        ((A, B[:, :1]), {"Xi": B[:, 1:]}),
        ((A, B), {"disturbances": 1}),
        ((plant(True),), {"disturbances": ["u[1]"]}),
        ((system,), {}),
    ]:
        np.testing.assert_allclose(
            wlq.dlqr(*args, Q, 1, radius=0.3, samples=samples, **where)[0], expected
        )


def test_samples_with_a_clear_mean_draw_a_warning():
    with pytest.warns(UserWarning, match="centred"):
        wlq.dlqr(1, 1, 1, 1, radius=0.1, samples=[0.9, 1.0, 1.1])
