// The state-space model of docs/equations.md, with the options that North Sea cod uses: random-walk recruits, a plus
// group, AR(1) steps of F, scaled catches and independent observations. Indices count from 0, and -1 is none.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(natural_mortality);  // Year by age.
  DATA_MATRIX(spawning_weight);
  DATA_IVECTOR(step_sd_of_age);
  DATA_IVECTOR(number_sd_of_age);
  DATA_IVECTOR(fbar_ages);
  DATA_VECTOR(log_observed);  // The rest have an element for each observation.
  DATA_VECTOR(time);
  DATA_IVECTOR(year);
  DATA_IVECTOR(age);
  DATA_IVECTOR(sd_index);
  DATA_IVECTOR(catchability_index);  // None for a catch.
  DATA_IVECTOR(scale_index);
  PARAMETER_VECTOR(log_catchability);
  PARAMETER_VECTOR(log_step_sd);
  PARAMETER_VECTOR(log_number_sd);
  PARAMETER_VECTOR(log_observation_sd);
  PARAMETER(correlation_scale);
  PARAMETER_VECTOR(log_scale);
  PARAMETER_ARRAY(log_n);  // Age by year.
  PARAMETER_ARRAY(log_f);

  int ages = log_n.dim[0], years = log_n.dim[1];
  matrix<Type> z(ages, years), covariance(ages, ages);
  for (int y = 0; y < years; y++)
    for (int a = 0; a < ages; a++) z(a, y) = exp(log_f(a, y)) + natural_mortality(y, a);
  for (int a = 0; a < ages; a++)
    for (int b = 0; b < ages; b++) {
      covariance(a, b) = exp(log_step_sd(step_sd_of_age(a)) + log_step_sd(step_sd_of_age(b)));
      for (int gap = 0; gap < abs(a - b); gap++) covariance(a, b) *= tanh(correlation_scale);
    }
  density::MVNORM_t<Type> step(covariance);
  vector<Type> number_sd = exp(log_number_sd), observation_sd = exp(log_observation_sd);

  Type objective = 0;
  for (int y = 1; y < years; y++) {
    objective += step(vector<Type>(log_f.col(y) - log_f.col(y - 1)));
    for (int a = 0; a < ages; a++) {
      Type centre = a ? log_n(a - 1, y - 1) - z(a - 1, y - 1) : log_n(0, y - 1);
      if (a == ages - 1) centre = log(exp(centre) + exp(log_n(a, y - 1) - z(a, y - 1)));
      objective -= dnorm(log_n(a, y), centre, number_sd(number_sd_of_age(a)), true);
    }
  }
  for (int i = 0; i < log_observed.size(); i++) {
    int y = year(i), a = age(i);
    Type expected = log_n(a, y);
    if (catchability_index(i) >= 0) expected += log_catchability(catchability_index(i)) - time(i) * z(a, y);
    else expected += log_f(a, y) + log((1 - exp(-z(a, y))) / z(a, y));
    if (scale_index(i) >= 0) expected -= log_scale(scale_index(i));
    objective -= dnorm(log_observed(i), expected, observation_sd(sd_index(i)), true);
  }

  vector<Type> ssb(years), fbar(years), recruits(years);
  ssb.setZero();
  fbar.setZero();
  for (int y = 0; y < years; y++) {
    for (int a = 0; a < ages; a++) ssb(y) += exp(log_n(a, y)) * spawning_weight(y, a);
    for (int i = 0; i < fbar_ages.size(); i++) fbar(y) += exp(log_f(fbar_ages(i), y)) / fbar_ages.size();
    recruits(y) = exp(log_n(0, y));
  }
  ADREPORT(ssb);
  ADREPORT(fbar);
  ADREPORT(recruits);
  return objective;
}
