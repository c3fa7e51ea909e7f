# Your own data: dataset=file dataset.path=cells.h5ad dataset.time=day
name: file
seed: 0  # seeds the choice of held-out points
path: null  # a file, or a list of files
time: null
# The options of ctotflow.read; see docs/own-data.md.
end: ${default:ctotflow.reading.read.read}
mapping: ${default:ctotflow.reading.read.read}
bins: ${default:ctotflow.reading.read.read}
instants: null  # true if each snapshot was taken at its stated time
day_first: ${default:ctotflow.reading.read.read}
features: ${default:ctotflow.reading.read.read}
exclude: ${default:ctotflow.reading.read.read}
obsm: ${default:ctotflow.reading.read.read}
layer: ${default:ctotflow.reading.read.read}
only: ${default:ctotflow.reading.read.read}
skip: ${default:ctotflow.reading.read.read}
normalize: ${default:ctotflow.reading.read.read}
cofactor: ${default:ctotflow.reading.read.read}
downsample: ${default:ctotflow.reading.read.read}
compensate: ${default:ctotflow.reading.read.read}
components: ${default:ctotflow.reading.read.read}
standardize: ${default:ctotflow.reading.read.read}
drop_missing: ${default:ctotflow.reading.read.read}
masses: ${default:ctotflow.reading.read.read}
growth_prior: ${default:ctotflow.reading.read.read}
replicate: ${default:ctotflow.reading.read.read}
samples: ${default:ctotflow.reading.read.read}
known_time: ${default:ctotflow.reading.read.read}
id: ${default:ctotflow.reading.read.read}
velocity: ${default:ctotflow.reading.read.read}
sheet: ${default:ctotflow.reading.read.read}
encoding: ${default:ctotflow.reading.read.read}
decimal: ${default:ctotflow.reading.read.read}

load:
  _target_: ctotflow.datasets.own_file
  path: ${..path}
  time: ${..time}
  seed: ${..seed}
  end: ${..end}
  mapping: ${..mapping}
  bins: ${..bins}
  instants: ${..instants}
  day_first: ${..day_first}
  features: ${..features}
  exclude: ${..exclude}
  obsm: ${..obsm}
  layer: ${..layer}
  only: ${..only}
  skip: ${..skip}
  normalize: ${..normalize}
  cofactor: ${..cofactor}
  downsample: ${..downsample}
  compensate: ${..compensate}
  components: ${..components}
  standardize: ${..standardize}
  drop_missing: ${..drop_missing}
  masses: ${..masses}
  growth_prior: ${..growth_prior}
  replicate: ${..replicate}
  samples: ${..samples}
  known_time: ${..known_time}
  id: ${..id}
  velocity: ${..velocity}
  sheet: ${..sheet}
  encoding: ${..encoding}
  decimal: ${..decimal}
