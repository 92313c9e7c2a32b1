// Capture histories with states, conditional on first capture, as one would write them for TMB.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_IMATRIX(seen);  // 0 for not caught, or the state from 1.
  DATA_IVECTOR(first);
  DATA_VECTOR(count);
  DATA_VECTOR(covariate);  // Empty if there is none.
  PARAMETER_VECTOR(logit_survival);
  PARAMETER_VECTOR(logit_capture);
  PARAMETER_MATRIX(log_move);
  PARAMETER(slope);

  int states = logit_survival.size();
  vector<Type> survival = invlogit(logit_survival), capture = invlogit(logit_capture), missed = Type(1) - capture;
  matrix<Type> move = exp(log_move.array());
  for (int s = 0; s < states; s++) move.row(s) /= Type(move.row(s).sum());

  Type loss = 0;
  vector<Type> alive(states), kept(states);
  for (int i = 0; i < seen.rows(); i++) {
    if (covariate.size()) survival = invlogit(vector<Type>(logit_survival + slope * covariate(i)));
    int known = seen(i, first(i)) - 1;  // The state, if it was just seen. Only that one then needs any work.
    alive.setZero();
    alive(known) = 1;
    Type dead = 0;
    for (int t = first(i) + 1; t < seen.cols(); t++) {
      int now = seen(i, t) - 1, low = known < 0 ? 0 : known, high = known < 0 ? states : known + 1;
      for (int s = low; s < high; s++) {
        kept(s) = alive(s) * survival(s);
        if (now < 0) dead += alive(s) - kept(s);
      }
      alive.setZero();
      for (int to = now < 0 ? 0 : now; to < (now < 0 ? states : now + 1); to++) {
        for (int s = low; s < high; s++) alive(to) += states > 1 ? kept(s) * move(s, to) : kept(s);
        alive(to) *= now < 0 ? missed(to) : capture(to);
      }
      if (now >= 0) dead = 0;
      known = now;
    }
    loss -= count(i) * log(alive.sum() + dead);
  }
  return loss;
}
