// Classes for write_types.py to store, and the values that it fills every type with.
#include <ROOT/RVec.hxx>
#include <Math/Vector4D.h>
#include <TClonesArray.h>
#include <TLorentzVector.h>
#include <TObject.h>
#include <TString.h>

#include <array>
#include <limits>
#include <string>
#include <vector>

enum Colour { kDark = -2, kPale = 7 };

struct Plain {
  float x;
  int q;
};

struct Mixed {
  char letter;
  unsigned short count;
  Long64_t large;
  bool good;
  Colour colour;
  double matrix[2][3];
  Double32_t single;
  Double32_t ranged;     //[-1,1,20]
  Double32_t cut;        //[0,0,10]
  Float16_t half;
  Float16_t narrow;      //[-1,1,12]
  Double32_t ranges[3];  //[-1,1,20]
  Float16_t halves[3];
  int n;
  float *some = new float[3];  //[n]
  Double32_t *packs = new Double32_t[3];  //[n][-1,1,20]
  std::vector<float> list;
  std::string text;
  TString label;
  Plain inner;
};

struct Packed {
  Double32_t ranged;  //[-1,1,20]
  Float16_t half;
  float pair[2];
};

struct Ranged {
  Double32_t x;  //[-1,1,20]
  float y;
};

struct Holder {
  std::vector<float> list;
  std::string text;
  float matrix[2][3];
  Double32_t single;
  Plain inner;
};

// uproot reads an unsplit object only if its class has a version.
struct Versioned : TObject {
  Double32_t ranged;  //[-1,1,20]
  Double32_t single;
  Float16_t half;
  char letter;
  float triple[3];
  std::vector<float> list;
  ClassDefOverride(Versioned, 1)
};

// As Delphes stores a muon
struct Clone : TObject {
  Float_t PT;
  Int_t Charge;
  ClassDefOverride(Clone, 1)
};

#ifdef __CLING__
#pragma link C++ enum Colour;
#pragma link C++ class Plain+;
#pragma link C++ class Mixed+;
#pragma link C++ class Packed+;
#pragma link C++ class Ranged+;
#pragma link C++ class Holder+;
#pragma link C++ class Versioned+;
#pragma link C++ class Clone+;
#pragma link C++ class std::vector<Ranged>+;
#pragma link C++ class std::vector<Plain>+;
#pragma link C++ class std::vector<Packed>+;
#pragma link C++ class std::vector<TLorentzVector>+;
#pragma link C++ class std::vector<ROOT::Math::PtEtaPhiMVector>+;
#pragma link C++ class std::vector<std::vector<int>>+;
#endif
