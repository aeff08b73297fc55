# Table I: the six real networks, where they come from, and what the paper prints for them.
# `make data` saves each as `file`; `make table1` sets `qsim network info` beside `paper`.
powergrid:
  name: USPowerGrid
  home: konect
  archive: download.tsv.opsahl-powergrid.tar.bz2
  file: out.opsahl-powergrid.gz
  paper: {vertices: 4941, mean_degree: 2.66, mean_square_degree: 10.33, assortativity: 0.003, modularity: 0.935}
grqc:
  name: GR-QC
  home: snap
  archive: ca-GrQc.txt.gz
  file: ca-GrQc.txt.gz
  paper: {vertices: 4158, mean_degree: 6.46, mean_square_degree: 116.1, assortativity: 0.639, modularity: 0.848}
cora:
  name: Cora
  home: konect
  archive: download.tsv.subelj_cora.tar.bz2
  file: out.subelj_cora_cora.gz
  paper: {vertices: 23166, mean_degree: 7.69, mean_square_degree: 182.3, assortativity: -0.055, modularity: 0.790}
dblp:
  name: DBLP-Colab
  home: konect
  archive: download.tsv.dblp_coauthor.tar.bz2
  file: out.dblp_coauthor.gz
  paper: {vertices: 1137114, mean_degree: 8.82, mean_square_degree: 366.6, assortativity: 0.096, modularity: 0.751}
patents:
  name: USPatents
  home: snap
  archive: cit-Patents.txt.gz
  file: cit-Patents.txt.gz
  paper: {vertices: 3764117, mean_degree: 8.77, mean_square_degree: 187.8, assortativity: 0.167, modularity: 0.812}
stanford:
  name: WebStanford
  home: snap
  archive: web-Stanford.txt.gz
  file: web-Stanford.txt.gz
  paper: {vertices: 255265, mean_degree: 15.21, mean_square_degree: 30897, assortativity: -0.115, modularity: 0.920}
