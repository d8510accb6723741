"""The works that a methods paragraph may cite."""

_REFERENCES = {
    "Aitchison 1986": "Aitchison (1986). The Statistical Analysis of Compositional Data. Chapman and Hall.",
    "Anderson et al. 2017": "Anderson, Walsh, Clarke, Gorley and Guerra-Castro (2017). Some solutions to the "
    "multivariate Behrens-Fisher problem for dissimilarity-based analyses. Australian and New Zealand Journal of "
    "Statistics 59, 57-79.",
    "Benjamini and Hochberg 1995": "Benjamini and Hochberg (1995). Controlling the false discovery rate: a practical "
    "and powerful approach to multiple testing. Journal of the Royal Statistical Society B 57, 289-300.",
    "Besag and Clifford 1991": "Besag and Clifford (1991). Sequential Monte Carlo p-values. Biometrika 78, 301-304.",
    "Brill et al. 2022": "Brill, Amir and Heller (2022). Testing for differential abundance in compositional counts "
    "data, with application to microbiome studies. Annals of Applied Statistics 16, 2648-2671.",
    "Davis et al. 2018": "Davis, Proctor, Holmes, Relman and Callahan (2018). Simple statistical identification and "
    "removal of contaminant sequences in marker-gene and metagenomics data. Microbiome 6, 226.",
    "Faith 1992": "Faith (1992). Conservation evaluation and phylogenetic diversity. Biological Conservation 61, 1-10.",
    "Fontaine et al. 2026": "Fontaine, D'Silva, de Medeiros, Chen, Zhu and Li (2026). Locally sparse varying "
    "coefficient mixed model with application to longitudinal microbiome differential abundance. arXiv:2601.10872.",
    "Hodges and Lehmann 1963": "Hodges and Lehmann (1963). Estimates of location based on rank tests. Annals of "
    "Mathematical Statistics 34, 598-611.",
    "Huang et al. 2021": "Huang, Soneson, Germain, Schmidt, von Mering and Robinson (2021). treeclimbR pinpoints the "
    "data-dependent resolution of hierarchical hypotheses. Genome Biology 22, 157.",
    "Katsevich et al. 2023": "Katsevich, Sabatti and Bogomolov (2023). Filtering the rejection set while preserving "
    "false discovery rate control. Journal of the American Statistical Association 118, 165-176.",
    "Lozupone and Knight 2005": "Lozupone and Knight (2005). UniFrac: a new phylogenetic method for comparing "
    "microbial communities. Applied and Environmental Microbiology 71, 8228-8235.",
    "Lozupone et al. 2007": "Lozupone, Hamady, Kelley and Knight (2007). Quantitative and qualitative β diversity "
    "measures lead to different insights into factors that structure microbial communities. Applied and "
    "Environmental Microbiology 73, 1576-1585.",
    "Mundlak 1978": "Mundlak (1978). On the pooling of time series and cross section data. Econometrica 46, 69-85.",
    "Smyth 2004": "Smyth (2004). Linear models and empirical Bayes methods for assessing differential expression in "
    "microarray experiments. Statistical Applications in Genetics and Molecular Biology 3, 3.",
    "Vickers and Altman 2001": "Vickers and Altman (2001). Analysing controlled trials with baseline and follow up "
    "measurements. BMJ 323, 1123-1124.",
    "Welch 1947": "Welch (1947). The generalization of 'Student's' problem when several different population "
    "variances are involved. Biometrika 34, 28-35.",
}


def references_in(paragraph: str) -> list[str]:
    return [reference for citation, reference in _REFERENCES.items() if citation in paragraph]
