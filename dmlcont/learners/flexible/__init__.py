"""What kernels, trees and networks share."""
