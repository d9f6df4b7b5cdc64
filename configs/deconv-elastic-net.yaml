# Florea's objective, with the paper's weights:
#   usrecon deconv data-samples/cysts.h5 -o out -c configs/deconv-elastic-net.yaml
prior: elastic-net
lambda1: 0.005
lambda2: 0.01
solver: acgm # fista is the paper's baseline
iterations: 150
