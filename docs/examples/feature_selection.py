"""Choose a few of 30 measurements of a tumour that tell whether it is benign."""

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split

import sparseopt
from sparseopt import plot
from sparseopt.estimators import SparseLogisticRegressionCV

cancer = load_breast_cancer()
X, X_test, y, y_test = train_test_split(
    cancer.data, cancer.target, stratify=cancer.target, random_state=0
)

model = SparseLogisticRegressionCV(standardize=True, rule="one_se", cv=10).fit(X, y)
chosen, accuracy = cancer.feature_names[model.coef_[0] != 0], model.score(X_test, y_test)
print(f"{chosen.size} features, test accuracy {accuracy:.1%}, duality gap {model.gap_:.0e}")
print(*chosen, sep="\n")
assert chosen.size < 15
assert accuracy > 0.9

# The path down to the chosen model. lam weighs against the summed loss, and alpha the mean.
lams = len(y) * model.alphas_[model.alphas_ >= model.alpha_]
path = sparseopt.lasso_path(X / X.std(axis=0), y, lams, loss="logistic", intercept=True)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
plot.cv_curve(model, ax=left).set_title("Ten-fold cross-validation")
plot.coefficient_path(path, cancer.feature_names, ax=right).set_title("The path to that model")
figure.savefig("feature_selection.png", dpi=90)
