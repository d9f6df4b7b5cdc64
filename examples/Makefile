# Restore every scan in a folder, hold each result to a quality gate, and report on them all.
#
#   make -j 4 SCANS=my/scans CONFIG=my/deconv.yaml
#
# Make runs the files side by side, so each usrecon keeps to one CPU.

USRECON ?= usrecon
METHOD  ?= deconv
SCANS   ?= scans
OUT     ?= out
CONFIG  ?=
REQUIRE ?= rg>1

RESULTS := $(patsubst $(SCANS)/%.h5,$(OUT)/%.h5,$(wildcard $(SCANS)/*.h5))

$(OUT)/report.html: $(RESULTS:.h5=.metrics)
	$(USRECON) report $(OUT)

# STEM.h5 appears last and whole, so it stands for STEM.png and STEM.json too.
$(OUT)/%.h5: $(SCANS)/%.h5 $(CONFIG)
	$(USRECON) $(METHOD) $< -o $@ $(if $(CONFIG),-c $(CONFIG)) --threads 1 --quiet

$(OUT)/%.metrics: $(OUT)/%.h5
	$(USRECON) metrics $< --require '$(REQUIRE)' > $@

# Drop the .metrics of a result that fails its gate, but keep the result itself to look at.
.DELETE_ON_ERROR:
.PRECIOUS: $(OUT)/%.h5
