"""Spatial weights in any form become one read-only matrix."""

from spsmodels.weights.convert import Weights, to_weights
from spsmodels.weights.dense import DenseMatrix
from spsmodels.weights.formats import Matrix, as_sparse, held, link_counts
from spsmodels.weights.kernels import unit_kernel
from spsmodels.weights.multiple import WeightsList, as_weights_list, is_dict_of_weights
from spsmodels.weights.transform import describe_scaling, freeze, take, take_known
