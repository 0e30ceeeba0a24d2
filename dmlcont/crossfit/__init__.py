"""Cross-fitting: each row's predictions come from models that never saw it.

It runs jobs by name, and knows nothing of what they are for.
"""

from dmlcont.crossfit.jobs import Job, training_sample
from dmlcont.crossfit.models import Models, check_learner, check_models
from dmlcont.crossfit.regression import RegressionJob
from dmlcont.crossfit.run import Run, check_run
from dmlcont.crossfit.schedule import After, CrossFit, Jobs, cross_fit
from dmlcont.crossfit.tasks import Predicted
