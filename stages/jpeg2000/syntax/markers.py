"""The markers of a codestream (T.800, Table A.2, and T.814, A.3)."""

SOC, CAP, SIZ, COD, COC = 0xFF4F, 0xFF50, 0xFF51, 0xFF52, 0xFF53
QCD, QCC, RGN, POC, PPM, PPT = 0xFF5C, 0xFF5D, 0xFF5E, 0xFF5F, 0xFF60, 0xFF61
SOT, SOP, EPH, SOD, EOC = 0xFF90, 0xFF91, 0xFF92, 0xFF93, 0xFFD9
WITHOUT_SEGMENT = range(0xFF30, 0xFF40)
OF_PART_2 = {
    0xFF70: "a variable DC offset",
    0xFF72: "an arbitrary decomposition",
    0xFF73: "an arbitrary decomposition",
    0xFF75: "a multiple component transform",
    0xFF76: "a non-linear point transform",
    0xFF79: "a wavelet of its own",
}

START = SOC.to_bytes(2) + SIZ.to_bytes(2)
SOT_BYTES, SOP_BYTES = 12, 6
