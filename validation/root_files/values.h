// fill(x, k) gives a value of any type its k-th content, and show(x) lists its numbers as JSON.
#include <ROOT/RNTupleModel.hxx>
#include <ROOT/RNTupleReader.hxx>
#include <ROOT/RNTupleWriter.hxx>
#include <ROOT/TIOFeatures.hxx>
#include <TFile.h>
#include <TTree.h>
#include <TTreeFormula.h>

#include <atomic>
#include <bitset>
#include <map>
#include <optional>
#include <set>
#include <variant>

namespace zoo {

inline double real(long k) { return ((k * 37) % 201 - 100) / 101.; }

template <class T> constexpr bool is_list = false;
template <class T> constexpr bool is_list<std::vector<T>> = true;
template <class T> constexpr bool is_list<ROOT::RVec<T>> = true;

template <class T> void fill(T &x, long k);
template <class T, size_t N> void fill(T (&x)[N], long k) {
  for (size_t i = 0; i < N; i++) fill(x[i], 3 * k + i);
}
template <class T, size_t N> void fill(std::array<T, N> &x, long k) {
  for (size_t i = 0; i < N; i++) fill(x[i], 3 * k + i);
}
template <class T> void fill(std::optional<T> &x, long k) {
  x.reset();
  if (k % 4) fill(x.emplace(), k);
}
template <class T> void fill(std::unique_ptr<T> &x, long k) {
  x.reset(k % 4 ? new T : nullptr);
  if (x) fill(*x, k);
}
template <class T> void fill(std::atomic<T> &x, long k) { T y; fill(y, k); x = y; }
template <class T> void fill(std::set<T> &x, long k) {
  std::vector<T> items;
  fill(items, k);
  x = {items.begin(), items.end()};
}
template <class A, class B> void fill(std::pair<A, B> &x, long k) { fill(x.first, k); fill(x.second, k); }
template <class A, class B> void fill(std::map<A, B> &x, long k) { x = {{A(k), B(real(k))}}; }
template <class A, class B> void fill(std::variant<A, B> &x, long k) {
  if (k % 2) x = A(k); else x = B(real(k));
}
template <size_t N> void fill(std::bitset<N> &x, long k) { x = k; }

template <class T> void fill(T &x, long k) {
  using limits = std::numeric_limits<T>;
  if constexpr (std::is_same_v<T, bool>) x = k % 3 == 0;
  else if constexpr (std::is_same_v<T, Colour>) x = k % 2 ? kDark : kPale;
  else if constexpr (std::is_same_v<T, std::byte>) x = std::byte(k * 37);
  else if constexpr (std::is_integral_v<T>)
    x = k % 5 == 0 ? limits::max() : k % 5 == 1 ? limits::min() : T(k % 2 ? -k : k);
  else if constexpr (std::is_floating_point_v<T>) x = real(k);
  else if constexpr (std::is_same_v<T, std::string> || std::is_same_v<T, TString>)
    x = std::string(k == 5 ? 300 : k % 4, 'a' + k % 7);  // A long text has a longer prefix.
  else if constexpr (is_list<T>) {
    x.clear();
    for (long i = 0; i < k % 4; i++) {
      typename T::value_type item;
      fill(item, 3 * k + i);
      x.push_back(item);
    }
  }
  else if constexpr (std::is_same_v<T, TLorentzVector>) x.SetXYZT(real(k), 0, real(k + 1), 2);
  else if constexpr (std::is_same_v<T, ROOT::Math::PtEtaPhiMVector>) x = T(k + 1, real(k), 1, 0);
  else if constexpr (std::is_same_v<T, Plain>) { fill(x.x, k); fill(x.q, k); }
  else if constexpr (std::is_same_v<T, Packed>) { fill(x.ranged, k); fill(x.half, k); fill(x.pair, k); }
  else if constexpr (std::is_same_v<T, Ranged>) { fill(x.x, k); fill(x.y, k); }
  else if constexpr (std::is_same_v<T, Holder>) {
    fill(x.list, k); fill(x.text, k); fill(x.matrix, k); fill(x.single, k); fill(x.inner, k);
  }
  else if constexpr (std::is_same_v<T, Versioned>) {
    fill(x.ranged, k); fill(x.single, k); fill(x.half, k);
    fill(x.letter, k); fill(x.triple, k); fill(x.list, k);
  }
  else if constexpr (std::is_same_v<T, TClonesArray>) {
    x.Clear();
    for (long i = 0; i < k % 4; i++) {
      auto item = static_cast<Clone *>(x.ConstructedAt(i));
      fill(item->PT, 3 * k + i);
      fill(item->Charge, 3 * k + i);
    }
  }
  else {
    static_assert(std::is_same_v<T, Mixed>);
    auto all = [k](auto &...member) { (fill(member, k), ...); };
    all(x.letter, x.count, x.large, x.good, x.colour, x.matrix, x.single, x.ranged, x.cut);
    all(x.half, x.narrow, x.ranges, x.halves, x.list, x.text, x.label, x.inner);
    x.n = k % 4;
    for (int i = 0; i < 3; i++) { fill(x.some[i], 3 * k + i); fill(x.packs[i], 3 * k + i); }
  }
}

template <class A, class B> std::string show(const std::variant<A, B> &x);
template <size_t N> std::string show(const std::bitset<N> &x);
template <class T> std::string show(const std::atomic<T> &x);
template <class T> std::string show(const ROOT::RNTupleCardinality<T> &x);
// Like a list, a pointer holds one number or none.
template <class T> std::string show(const std::unique_ptr<T> &x);
template <class T> std::string show(const T &x) {
  if constexpr (std::is_convertible_v<T, std::string>) return '"' + std::string(x) + "\",";
  else if constexpr (std::is_floating_point_v<T>) return Form("%.21Lg,", (long double)x);
  else if constexpr (std::is_enum_v<T>) return show((long double)(long)x);
  else if constexpr (std::is_integral_v<T>) return show((long double)x);
  else if constexpr (std::is_constructible_v<bool, T>) return x ? show(*x) : "null,";
  else {
    std::string all;
    for (typename T::value_type item : x) all += show(item);
    return all;
  }
}
template <class A, class B> std::string show(const std::variant<A, B> &x) {
  return std::visit([](auto held) { return show(held); }, x);
}
template <size_t N> std::string show(const std::bitset<N> &x) {
  std::string all;
  for (size_t i = 0; i < N; i++) all += show(x[i]);
  return all;
}
template <class T> std::string show(const std::unique_ptr<T> &x) { return x ? show(*x) : ""; }
template <class T> std::string show(const std::atomic<T> &x) { return show(x.load()); }
template <class T> std::string show(const ROOT::RNTupleCardinality<T> &x) { return show(T(x)); }

template <class T> std::string show_view(ROOT::RNTupleReader &reader, const char *name) {
  std::string rows;
  auto view = reader.GetView<T>(name);
  for (auto i : reader.GetEntryRange()) rows += "[" + show(view(i)) + "],";
  return rows;
}

// What TTree::Draw finds in each row
inline std::string show_formula(TTree &tree, const char *text, bool is_text) {
  std::string rows;
  TTreeFormula formula("formula", text, &tree);
  for (long row = 0; row < tree.GetEntries(); row++) {
    tree.LoadTree(row);
    rows += "[";
    for (int i = 0, n = formula.GetNdata(); i < n; i++)
      rows += is_text ? show(std::string(formula.EvalStringInstance(i))) : show(formula.EvalInstanceLD(i));
    rows += "],";
  }
  return rows;
}

}  // namespace zoo
