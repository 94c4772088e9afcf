#!/usr/bin/env bash
# Installs what it can of R, its reference packages and rpy2, and says what it cannot.
# Usage: install.sh PYTHON R_LIBRARY
set -u
python=$1
mkdir -p "$2"
export R_LIBS="$2${R_LIBS:+:$R_LIBS}"

has() { Rscript -e "quit(status = !requireNamespace('$1', quietly = TRUE))" >/dev/null 2>&1; }

if ! { has glmnet && has survival && has flexmix && has mixtools && has lme4 && has lmerTest && has glasso && has MASS && has cmprsk && has quantreg && R CMD config --ldflags >/dev/null 2>&1 && command -v gcc >/dev/null; }; then
  if command -v apt-get >/dev/null && [ "$(id -u)" = 0 ]; then
    apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq \
      --no-install-recommends r-base-dev r-cran-glmnet r-cran-survival r-cran-flexmix \
      r-cran-mixtools r-cran-lme4 r-cran-lmertest r-cran-glasso r-cran-mass r-cran-cmprsk r-cran-quantreg >/dev/null
  fi
fi
if ! command -v Rscript >/dev/null; then
  echo "R is not installed, and installing it needs apt-get and root. The records will be replayed."
  exit 0
fi

for package in glmnet survival flexmix mixtools lme4 lmerTest glasso MASS cmprsk quantreg ncvreg; do
  has $package || Rscript -e "options(timeout = 30); install.packages('$package', '$2')" >/dev/null 2>&1
  has $package || echo "$package cannot be installed from R's repository. Its records will be replayed."
done

# rpy2 3.6 does not load with an R older than 4.4.
rpy2=$(Rscript -e "cat(if (getRversion() < '4.4') 'rpy2<3.6' else 'rpy2')")
"$python" -m pip install --quiet "$rpy2" || echo "rpy2 cannot be installed. The records will be replayed."
