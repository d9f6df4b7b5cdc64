# Zhao's objective, with a weight that suits the noise in the file:
#   usrecon superres data-samples/cysts_decimated.h5 -o out -c configs/superres-lp.yaml
prior: lp
p: 1.5 # 1 for isolated points; 2 for plain speckle, which takes a single step
solver: fast # classical is the paper's baseline
