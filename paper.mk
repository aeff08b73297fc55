# The figures and tables of Costa and Ferreira (2021); see docs/validation.md.
#
# configs/ holds each result at the paper's scale. For a simulation NAME, `NAME.run` is its qsim
# command and `NAME.reduced` the flags that shrink it. `NAME.plot` draws the picture NAME.

QSIM ?= qsim
PYTHON ?= python3
READY ?=
SCALE ?= reduced
DATA ?= data
RESULTS ?= results
QSIM_FLAGS ?=
SNAP_URL ?= https://snap.stanford.edu/data
KONECT_URL ?= http://konect.cc/files

ifeq ($(filter $(SCALE),reduced paper),)
$(error SCALE is "$(SCALE)"; choose reduced or paper)
endif

out := $(RESULTS)/$(SCALE)
paper_targets := fig2 fig3 fig4 fig5 fig6 fig7 fig8 fig9 table1 table2
files = $(1:%=$(out)/%.h5)

.PHONY: figures data $(paper_targets) out-of-date
figures: $(paper_targets)

# Fig. 2

fig2.runs := fig2-gamma23-full fig2-gamma27-full fig2-gamma23-window fig2-gamma27-window
fig2.tables := n_a
fig2.gamma27.paper := --network ucm:n=1e6,gamma=2.7 --lambda 0.035
fig2.gamma23.reduced := --network ucm:n=1e5,gamma=2.3 --lambda 0.0264 --t-relax 1e5 --t-avg 2e5
fig2.gamma27.reduced := --network ucm:n=1e5,gamma=2.7 --lambda 0.053 --t-relax 1e5 --t-avg 2e5
$(foreach gamma,gamma23 gamma27,$(foreach history,full window,$(eval \
  fig2-$(gamma)-$(history).run = sweep --config configs/fig2.yaml --rat-history $(history) \
    $$(fig2.$(gamma).$(SCALE)))))
fig2.plot = $(call files,$(fig2.runs)) \
  --panel n_a:1+2,n_a:3+4,n_a_difference:1+2,n_a_difference:3+4 \
  --label 'γ = 2.3' --label 'γ = 2.7' --label 'γ = 2.3' --label 'γ = 2.7' \
  --title 'whole history' --title window --title 'whole history' --title window

# Figs. 3 and 4

hub.rates := 0.05:0.3:16:log,0.32,0.33,0.336:0.356:6,0.365,0.38,0.4,0.44
fig3.sizes.paper := 1e4 1e5 1e6 1e7
fig3.sizes.reduced := 1e4 3e4 1e5
fig3.sizes = $(fig3.sizes.$(SCALE))
fig3.runs := $(fig3.sizes:%=fig3-n%)
fig3.reduced := --lambda $(hub.rates) --precision 0.03 --max-events 1e9
$(foreach n,$(fig3.sizes), \
  $(eval fig3-n$(n).run = sweep --config configs/fig3.yaml --network rrn:n=$(n),degree=4,hub=sqrt) \
  $(eval fig3-n$(n).reduced = $$(fig3.reduced)))
fig3-n1e4.reduced += --precision 0.018  # its two peaks all but merge
raised = $(subst 4,⁴,$(subst 5,⁵,$(subst 6,⁶,$(subst 7,⁷,$(subst 8,⁸,$(subst 3,³,$1))))))
power = $(patsubst 1×%,%,$(word 1,$(subst e, ,$1))×10$(call raised,$(word 2,$(subst e, ,$1))))
fig3.plot = $(call files,$(fig3.runs)) --panel chi --xscale log --yscale log \
  $(foreach n,$(fig3.sizes),--label 'N = $(call power,$(n))')

fig4.runs := fig4 fig4-scaling
fig4.run = sweep --config configs/fig4.yaml
fig4.reduced := --network rrn:n=1e5,degree=4,hub=sqrt --lambda $(hub.rates) --max-events 4e8
fig4-scaling.run = fss --config configs/fig4-scaling.yaml
fig4-scaling.reduced := --sizes 3e4,1e5,3e5 --precision 0.03 --max-events 8e8
fig4.plot = $(call files,$(fig4.runs)) --panel chi:1,lambda_fit,rho:1,rho_fit --xscale log

# Figs. 5 to 8

fig5.runs := fig5
fig5.run = sweep --config configs/fig5.yaml
fig5.reduced := --network ucm:n=1e5,gamma=2.3 --max-events 3e8 \
  --lambda 0.016:0.022:4,0.023,0.024:0.0282:8,0.029,0.03,0.032,0.035
fig5.plot = $(call files,fig5) --panel chi,rho

fig6.runs := fig6-gamma23 fig6-gamma28
fig6.reduced := --sizes 1e3,1e4,1e5 --samples 3 --precision 0.06 --max-events 1e8
fig6-gamma23.run = fss --config configs/fig6.yaml
fig6-gamma28.run = fss --config configs/fig6.yaml --network ucm:gamma=2.8
fig6-gamma23.reduced = $(fig6.reduced)
fig6-gamma28.reduced = $(fig6.reduced)
fig6.plot = $(call files,$(fig6.runs)) --panel lambda_fit,rho_fit \
  --label 'γ = 2.3' --label 'γ = 2.8'

fig7.runs := fig7
fig7.run = sweep --config configs/fig7.yaml
fig7.reduced := --network ucm:n=1e5,gamma=3.5,hub=900 --precision 0.04 --max-events 1.7e9 \
  --lambda 0.03:0.08:9:log,0.088:0.16:13,0.17,0.18,0.2
fig7.plot = $(call files,fig7) --panel degree,chi --yscale log

fig8.runs := fig8
fig8.run = sweep --config configs/fig8.yaml
fig8.reduced := --precision 0.035
fig8.plot = $(call files,fig8) --panel chi,rho --yscale log

# Fig. 9 and Table I. A network is the first of its `files` that DATA holds, plain or in gzip.

networks := powergrid cora stanford dblp patents grqc
powergrid.title := USPowerGrid
powergrid.files := out.opsahl-powergrid PowerGrid.gml power.gml
powergrid.reduced := --lambda 0.1:0.85:24:log,0.242,0.265,0.292,0.394,0.424 --max-events 6e8
cora.title := Cora
cora.files := out.subelj_cora_cora
cora.reduced := --lambda 0.02:0.09:18:log,0.0356,0.0389,0.0425 --max-events 6e8
stanford.title := WebStanford
stanford.files := web-Stanford.txt
stanford.reduced := --lambda 0.0012:0.012:16:log,0.0028,0.0032,0.0083,0.0094,0.015 --max-events 6e7
dblp.title := DBLP-Colab
dblp.files := out.dblp_coauthor
dblp.reduced := --lambda 0.005:0.03:12:log --max-events 1.5e8
patents.title := USPatents
patents.files := cit-Patents.txt
patents.reduced := --lambda 0.006:0.04:12:log --max-events 5e8
grqc.title := GR-QC
grqc.files := ca-GrQc.txt CA-GrQc.txt
grqc.reduced := --lambda 0.012:0.3:24:log,0.03,0.0343,0.0394,0.0455,0.052 --max-events 6e8

source = $(firstword $(foreach name,$($1.files),$(wildcard $(DATA)/$(name) $(DATA)/$(name).gz)))
present := $(strip $(foreach key,$(networks),$(if $(call source,$(key)),$(key))))
missing := $(filter-out $(present),$(networks))
titles = $(foreach key,$(present),--label $($(key).title))

fig9.runs := $(present:%=fig9-%)
$(foreach key,$(present), \
  $(eval network-$(key).save = $(call source,$(key))) \
  $(eval fig9-$(key).run = sweep --config configs/fig9.yaml --network $(out)/network-$(key).h5) \
  $(eval fig9-$(key).reduced = --precision 0.05 $$($(key).reduced)))
fig9.plot = $(call files,$(fig9.runs)) --panel chi --separate --xscale log --yscale log $(titles)
table1.plot = $(call files,$(present:%=network-%)) --panel degree --separate $(titles)
table1.inputs := $(present:%=$(out)/table1-%.json)

# Table II, from saved networks, so that generating them is not measured.

table2.sizes.paper := 1e4 1e5 1e6 1e7
table2.sizes.reduced := 1e4 1e5 1e6
table2.sizes = $(table2.sizes.$(SCALE))
table2.rate.1e4 := 0.0536
table2.rate.1e5 := 0.0264
table2.rate.1e6 := 0.0123
table2.rate.1e7 := 0.00565
table2.reduced := --steps 1e8
table2.points := $(foreach n,$(table2.sizes),$(foreach m,rbc rat sqs,table2-n$(n)-$(m)))
table2.inputs := $(table2.points:%=$(out)/%.json)
$(foreach n,$(table2.sizes), \
  $(eval network-n$(n).save = ucm:n=$(n),gamma=2.3 --seed 1) \
  $(foreach m,rbc rat sqs, \
    $(eval table2-n$(n)-$(m).run = sweep --config configs/table2.yaml \
      --network $(out)/network-n$(n).h5 --lambda $(table2.rate.$(n)) --method $(m)) \
    $(eval table2-n$(n)-$(m).reduced = $$(table2.reduced))))

# Rules. A step records its arguments once it has succeeded, and is out of date while the record
# is absent or differs. So stopped, failed and changed steps run again, and qsim resumes them.

figure_names := $(filter fig%,$(paper_targets))
runs := $(foreach figure,$(figure_names),$($(figure).runs))
saved := $(present:%=network-%) $(table2.sizes:%=network-n%)

record = $(@D)/.$(@F).done
recorded = $(if $(wildcard $(record)),$(shell cat $(record)))
differ = $(subst x$1,,x$2)$(subst x$2,,x$1)
needs = $(filter %.yaml $(out)/%,$1) $(if $(call differ,$(recorded),$(strip $1)),out-of-date)
begin = @mkdir -p $(@D) && rm -f $(record)
end = @touch $@ && printf '%s\n' '$(subst ','\'',$(strip $1))' > $(record)
whole = > $@.tmp && mv $@.tmp $@

# The configurations name the paper's algorithm. The reduced scale takes the faster engine.
engine.reduced := --engine auto
arguments = $($*.run) $($*.$(SCALE)) $(engine.$(SCALE)) $(QSIM_FLAGS)
pictures = $(out)/$1.png $(out)/$1.pdf
tables = $(if $(filter fss,$($1.run)),peaks scaling fits,peaks)
exports = $(foreach run,$($1.runs), \
  $(foreach table,summary $(or $($1.tables),$(call tables,$(run))),$(out)/$(run).$(table).csv))

.SECONDEXPANSION:
.PRECIOUS: $(call files,$(runs))

$(filter-out fig9,$(figure_names)): $$(call pictures,$$@) $$(call exports,$$@)
fig9: $(if $(present),$(call pictures,fig9) $(call exports,fig9))
table1: $(if $(present),$(call pictures,table1) $(out)/table1.csv)
table2: $(out)/table2.csv

ifneq ($(missing),)
fig9 table1:
	@$(foreach key,$(missing),echo "$@: $($(key).title) is left out: no" \
	  "$(DATA)/$(firstword $($(key).files))[.gz]; make data downloads it" >&2;)
endif

data: | $(READY)
	$(if $(missing),$(PYTHON) -m scripts.download_networks $(missing) --into $(DATA) \
	  --snap $(SNAP_URL) --konect $(KONECT_URL),@echo "$(DATA) holds all six networks")

$(call files,$(runs)): $(out)/%.h5: $$(call needs,$$(arguments)) | $(READY)
	$(begin)
	$(QSIM) $(strip $(arguments)) -o $@ > $(out)/$*.txt
	$(call end,$(arguments))

$(call files,$(saved)): $(out)/%.h5: $$(wildcard $$($$*.save)) $$(call needs,$$($$*.save)) | $(READY)
	$(begin)
	$(QSIM) network save $($*.save) -o $@ --force
	$(call end,$($*.save))

drawing = $($(basename $(@F)).plot)
$(foreach name,$(figure_names) table1,$(call pictures,$(name))): $$(call needs,$$(drawing)) | $(READY)
	$(begin)
	$(QSIM) plot $(drawing) -o $@
	$(call end,$(drawing))

$(foreach name,$(figure_names),$(call exports,$(name))): %.csv: $$(basename $$*).h5 | $(READY)
	$(QSIM) show $< --table $(subst .,,$(suffix $*)) --csv $(whole)

$(table1.inputs): $(out)/table1-%.json: $(out)/network-%.h5 | $(READY)
	$(QSIM) network info $< --full --json $(whole)

# A measurement that was stopped starts again: its remainder would look cheap.
$(table2.inputs): $(out)/%.json: $$(call needs,$$(arguments)) | $(READY)
	$(begin) && rm -rf $(out)/$*.h5 $(out)/$*.h5.parts
	$(PYTHON) -m scripts.measure $(QSIM) $(strip $(arguments)) -o $(out)/$*.h5 $(whole)
	$(call end,$(arguments))

$(out)/table1.csv $(out)/table2.csv: $(out)/%.csv: $$(call needs,$$($$*.inputs)) | $(READY)
	$(begin)
	$(PYTHON) -m scripts.paper_tables $* $($*.inputs) $(whole)
	$(call end,$($*.inputs))
	@cat $@
