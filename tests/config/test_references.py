import random
import sys

import pytest


def test_the_model_is_a_real_module_that_finds_its_neighbours_and_its_data(job_of, project, capsys):
    project.file("neighbour.py", "SLOPE = 2")
    project.file("offset.txt", "3")
    model = """
        import neighbour
        print("loading")
        with open("offset.txt") as file:
            OFFSET = float(file.read())
        def log_likelihood(x):
            return neighbour.SLOPE * x[0] + OFFSET
        def setup():
            pass
    """
    job = job_of(model=model, sampler='setup = "model.py:setup"')
    assert job.log_likelihood([1]) == 5
    assert sys.modules["model"].log_likelihood is job.log_likelihood
    assert capsys.readouterr() == ("", "loading\n")


@pytest.mark.parametrize("name", ["random.py", "wave.py", "numpy.py", "my model.v2.py", "sub folder/modèle.py"])
def test_any_file_name_works_and_displaces_no_module(job_of, project, name):
    project.file(name, "import random, wave, numpy\ndef f(x): return numpy.size([random.random, wave.open])")
    assert job_of(likelihood=f'python = "{name}:f"').log_likelihood([0]) == 2
    assert sys.modules["random"] is random


def test_two_files_of_one_name_stay_apart(job_of, project):
    project.file("other/model.py", "def setup(): return 7")
    job = job_of(sampler='setup = "other/model.py:setup"')
    assert (job.settings.setup(), job.log_likelihood([1, 0])) == (7, 0)


def test_a_package_beside_the_config_and_an_attribute_of_an_object(job_of, project):
    project.file("lab/__init__.py", "")
    project.file("lab/fits.py", "class Fit:\n    def value(self, x): return -4.0\nfit = Fit()")
    assert job_of(likelihood='python = "lab.fits:fit.value"').log_likelihood([0]) == -4


@pytest.mark.parametrize(
    ("reference", "expected"),
    [
        ("model.py", 'as in "model.py:log_likelihood"'),
        ("modle.py:log_likelihood", 'Did you mean "model.py"?'),
        ("model.py:loglikelihood", 'Did you mean "log_likelihood"?'),
        ("no_such_package.fits:f", "No module named 'no_such_package'"),
        ("math:pi", "must be a function, not a float"),
    ],
)
def test_a_wrong_reference_gets_its_mend(refusal, reference, expected):
    message = refusal(likelihood=f'python = "{reference}"')
    assert "[likelihood] python" in message
    assert expected in message


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("x = 1\n1 / 0", "ZeroDivisionError"),
        ("x = 1\ndef f(:", "SyntaxError"),
        ("import sys\nsys.exit(3)", "SystemExit"),
    ],
)
def test_a_failing_import_shows_only_the_users_frames(refusal, model, expected):
    message = refusal(model=model)
    assert expected in message
    assert 'model.py", line 2' in message
    assert message.count("File ") == 1
    assert "model" not in sys.modules
