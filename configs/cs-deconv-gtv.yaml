# Piecewise-constant images:
#   usrecon simulate cs-deconv -o head.h5 --set phantom=shepp-logan --set 'shape=[256,256]' --set snr=40
#   usrecon cs-deconv head.h5 -o out -c configs/cs-deconv-gtv.yaml
prior: gtv
p: 0.8
differences: gradient # separate is Chen's form, which also penalises second differences
