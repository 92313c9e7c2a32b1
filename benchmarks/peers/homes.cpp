// Spatial captures in multi-catch traps with a half-normal shape, as one would write them for TMB.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(squares);  // Of the distances, by trap and point.
  DATA_IMATRIX(caught);  // By animal and occasion: the trap from 1, or 0.
  DATA_SCALAR(cell);     // In hectares.
  PARAMETER(log_density);
  PARAMETER(logit_g0);
  PARAMETER(log_sigma);

  int points = squares.cols(), occasions = caught.cols();
  Type g0 = invlogit(logit_g0), bend = Type(-0.5) * exp(-2 * log_sigma), there = exp(log_density) * cell;
  matrix<Type> hazard(squares.rows(), points);
  for (int m = 0; m < points; m++)
    for (int k = 0; k < squares.rows(); k++) hazard(k, m) = -log(1 - g0 * exp(bend * squares(k, m)));
  vector<Type> total = hazard.colwise().sum(), missed = exp(-total), held = (1 - missed) / (total + Type(1e-300));

  // What does not depend on the traps is shared by all the animals that were caught as often.
  matrix<Type> shared(points, occasions + 1);
  shared.col(0) = exp(-Type(occasions) * total);
  for (int n = 1; n <= occasions; n++) shared.col(n) = shared.col(n - 1).array() * held / missed;

  Type loss = there * (points - shared.col(0).sum());
  for (int i = 0; i < caught.rows(); i++) {
    vector<Type> chance = shared.col((caught.row(i).array() > 0).count());
    for (int t = 0; t < occasions; t++)
      if (caught(i, t)) chance *= vector<Type>(hazard.row(caught(i, t) - 1));
    loss -= log(there * chance.sum());
  }
  return loss;
}
