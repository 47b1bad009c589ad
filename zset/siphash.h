/* SipHash-1-3, by Aumasson and Bernstein: without the key, nobody can choose inputs that collide.
 */
#ifndef ZSET_SIPHASH_H
#define ZSET_SIPHASH_H

#include <stddef.h>
#include <stdint.h>

uint64_t siphash(const uint64_t key[2], const void *data, size_t size);

#endif
