"""What series, kernels, trees and networks share."""
