// The yardstick for speed: the direct method, Girsanov and the auxiliary path algorithm, written
// plainly, one path at a time. baseline.py writes network.h for a model.
#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <ctime>
#include <unordered_map>
#include <vector>

inline double square(double a) { return a * a; }
inline double negate(double a) { return -a; }
inline double power(double a, double b) { return std::pow(a, b); }
inline double times(double a, double b) { return a == 0 || b == 0 ? 0 : a * b; }
inline double equal(double a, double b) { return a == b; }
inline double select(double condition, double a, double b) { return condition != 0 ? a : b; }
#include "network.h"  // SPECIES, CHANNELS, PARAMETERS, OUTPUT, START, JUMPS, propensities(), slopes()

using Counts = std::array<int32_t, SPECIES>;
using Gradient = std::array<double, PARAMETERS>;

struct Random {  // xorshift64*
  uint64_t word = 88172645463325252;
  double operator()() {
    word ^= word >> 12, word ^= word << 25, word ^= word >> 27;
    return (int64_t((word * 2685821657736338717) >> 12) + 0.5) / (1LL << 52);
  }
} draw;
uint64_t firings = 0;

void shift(Counts& x, int channel) {
  for (int i = 0; i < SPECIES; ++i) x[i] += JUMPS[channel][i];
}

// Runs `x` for `span`. hold(start, length, rates, total, channel) sees each state; the last has channel -1.
template <class Hold>
inline void run(Counts& x, double span, Hold hold) {
  double now = 0, rates[CHANNELS], sums[CHANNELS];
  while (true) {
    propensities(x.data(), rates);
    double total = 0;
    for (int k = 0; k < CHANNELS; ++k) sums[k] = total += rates[k];
    const double length = -std::log(draw()) / total, target = draw() * total;
    if (!(now + length < span)) return hold(now, span - now, rates, total, -1);
    int channel = 0;
    for (int k = 0; k + 1 < CHANNELS; ++k) channel += sums[k] <= target;
    hold(now, length, rates, total, channel);
    shift(x, channel), now += length, ++firings;
  }
}

double output_after(Counts x, double span) {
  run(x, span, [](double, double, const double*, double, int) {});
  return x[OUTPUT];
}

Gradient simulation(double horizon) { return {output_after(START, horizon)}; }

Gradient girsanov(double horizon) {
  Counts x = START;
  Gradient score{};
  run(x, horizon, [&](double, double length, const double* rates, double, int channel) {
    const double inverse = channel < 0 ? 0 : 1 / rates[channel];
    slopes(x.data(), [&](int k, int j, double slope) { score[j] += slope * ((k == channel) * inverse - length); });
  });
  for (double& z : score) z *= x[OUTPUT];
  return score;
}

uint64_t key_of(const Counts& x) {
  uint64_t key = 0;
  for (int32_t count : x) key = (key + count) * 0x9E3779B97F4A7C15;
  return key;
}

// The paper's estimator, with 50 auxiliary paths to three times the horizon. No benchmark model has
// an absorbing state, so those are left out.
Gradient apa(double horizon) {
  struct Need { Counts x; double span; Gradient weight; double sum; int served, next; };
  struct Entry { int first = -1, seen_by = -1; };
  static std::vector<Need> needs;
  static std::unordered_map<uint64_t, Entry> by_state;
  needs.clear(), by_state.clear();
  auto ask = [&](const Counts& x, double span, const Gradient& weight) {
    Entry& entry = by_state[key_of(x)];
    needs.push_back({x, span, weight, 0, 0, entry.first});
    entry.first = needs.size() - 1;
  };

  Gradient result{};
  Counts x = START;
  run(x, horizon, [&](double start, double length, const double*, double total, int) {
    const double span = horizon - start + std::log(draw()) / total;
    std::array<Gradient, CHANNELS> weights{};
    Gradient own{};
    slopes(x.data(), [&](int k, int j, double slope) {
      result[j] += slope * JUMPS[k][OUTPUT] * (length - (span > 0) / total);
      weights[k][j] += slope / total, own[j] -= slope / total;
    });
    if (span <= 0) return;
    ask(x, span, own);
    for (int k = 0; k < CHANNELS; ++k)
      if (weights[k] != Gradient{}) {
        Counts y = x;
        shift(y, k), ask(y, span, weights[k]);
      }
  });

  static std::vector<double> starts, outputs;
  static std::vector<std::pair<int, int>> matches;  // a step, and the first need of its state
  for (int path = 0; path < 50; ++path) {
    starts.clear(), outputs.clear(), matches.clear();
    x = START;
    run(x, 3 * horizon, [&](double start, double, const double*, double, int) {
      if (auto at = by_state.find(key_of(x)); at != by_state.end() && at->second.seen_by < path)
        at->second.seen_by = path, matches.emplace_back(starts.size(), at->second.first);
      starts.push_back(start), outputs.push_back(x[OUTPUT]);
    });
    for (auto [step, first] : matches)
      for (int n = first; n >= 0; n = needs[n].next)
        if (const double time = starts[step] + needs[n].span; time < 3 * horizon) {
          size_t at = step;
          for (size_t left = starts.size() - step; left > 1; left -= left / 2) at += (starts[at + left / 2] <= time) * (left / 2);
          needs[n].sum += outputs[at], ++needs[n].served;
        }
  }
  for (const Need& need : needs) {
    const double mean = need.served ? need.sum / need.served : output_after(need.x, need.span);
    for (int j = 0; j < PARAMETERS; ++j) result[j] += need.weight[j] * mean;
  }
  return result;
}

// Arguments: method, horizon, CPU seconds. Prints the samples, firings and seconds, then each mean and its error.
int main(int, char** arguments) {
  const auto sample = !strcmp(arguments[1], "apa") ? apa : !strcmp(arguments[1], "girsanov") ? girsanov : simulation;
  const double horizon = atof(arguments[2]), budget = atof(arguments[3]);
  Gradient sums{}, squares{};
  long count = 0;
  double seconds = 0;
  for (; count < 2 || seconds < budget; seconds = double(std::clock()) / CLOCKS_PER_SEC)
    for (long stop = count + count / 10 + 1; count < stop; ++count) {
      const Gradient value = sample(horizon);
      for (int j = 0; j < PARAMETERS; ++j) sums[j] += value[j], squares[j] += value[j] * value[j];
    }
  printf("%ld %llu %g\n", count, (unsigned long long)firings, seconds);
  for (int j = 0; j < PARAMETERS; ++j)
    printf("%.9g %.9g\n", sums[j] / count, std::sqrt((squares[j] - sums[j] * sums[j] / count) / count / (count - 1)));
}
