# A quick look, with absorption compensated and no iterations:
#   usrecon pat data-samples/vessels.h5 -o out -c configs/pat-time-reversal.yaml
method: time-reversal
