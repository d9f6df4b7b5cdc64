# The paper's method, for a known medium with sensors on the grid:
#   usrecon pat data-samples/vessels.h5 -o out -c configs/pat.yaml
method: multigrid
model: kspace
tv_weight: 0.003 # of the peak of the adjoint image; more gives flatter regions
nonnegative: true
iterations: 20
