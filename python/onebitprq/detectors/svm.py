"""The SVM detector (Nguyen, Swindlehurst and Nguyen), with the settings of its authors' code."""

import threading
import warnings
from typing import Any

import numpy as np

from ..link.qam import Qam
from ..link.state import Model
from ..support import checks
from .answer import Answer
from .obmnet import at_mean_power
from .steps.options import Options

# LIBLINEAR has one random generator for the whole process.
_solver = threading.Lock()


def check_installed(*_system: object) -> Any:
    return checks.optional_module("sklearn.svm", "scikit-learn", "the svm detector")


def svm(r: np.ndarray, model: Model, qam: Qam, options: Options) -> Answer:
    """Separates the rows of H, labelled by r, with a plane through 0. Its normal is x."""
    machine = check_installed().LinearSVC(
        C=1.0, fit_intercept=False, dual=True, max_iter=30, random_state=0
    )
    # Negating a row with its label changes nothing, and leaves two classes even if r is all +1.
    labels = np.resize([1.0, -1.0], r.shape[1])
    with _solver, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Liblinear failed to converge")
        x = [machine.fit((row * labels)[:, None] * model.H, labels).coef_[0] for row in r]
    return Answer(at_mean_power(np.array(x)))
