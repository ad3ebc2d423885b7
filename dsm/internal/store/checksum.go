package store

import "hash/crc32"

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Checksum continues the CRC-32C sum over data.
func Checksum(sum uint32, data []byte) uint32 { return crc32.Update(sum, castagnoli, data) }

// Extend is Checksum for data of which only the size and its own sum are known.
// A large extent has several sums over the same bytes, and this spares reading them for each.
func Extend(sum, next uint32, size int) uint32 {
	for bit := 0; size > 0 && sum != 0; bit, size = bit+1, size>>1 {
		if size&1 == 1 {
			sum = multiply(sum, shifts[bit])
		}
	}
	return sum ^ next
}

// shifts has, for each i, the polynomial that moves a sum past 2^i bytes.
var shifts = func() (powers [64]uint32) {
	powers[0] = 1 << (31 - 8)
	for i := 1; i < len(powers); i++ {
		powers[i] = multiply(powers[i-1], powers[i-1])
	}
	return powers
}()

// multiply works modulo the CRC's polynomial, with the constant term in the top bit.
func multiply(a, b uint32) (product uint32) {
	for ; a != 0; a <<= 1 {
		product ^= b & -(a >> 31)
		b = b>>1 ^ crc32.Castagnoli&-(b&1)
	}
	return product
}
