# Chen's objective, with weights that suit the noise in the file:
#   usrecon cs-deconv data-samples/cysts_compressed.h5 -o out -c configs/cs-deconv-lp.yaml
prior: lp
p: 1.5 # 1 for isolated points, 2 for plain speckle
wavelet: db4
levels: 3
solver: split # admm is Chen's, icd is Gao's
