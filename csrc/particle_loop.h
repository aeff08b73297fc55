/* The moves of particles.h, and their active sites. replica_loop.h includes this with its macros. */

/* Each of the next three functions makes one move, and gives the copies that it has changed. */
QS_HELPER void QS(apply_pair)(qs_row *rows, qs_triple move, const qs_row *mask, uint32_t creates,
                              qs_row *changed) {
    qs_row *a = rows + move.a, *b = rows + move.b, *c = rows + move.c;
    QS(vector) pair[QS_PARTS];
    QS_UNROLLED for (int part = 0; part < QS_PARTS; part++)
        QS_PART(changed, part) = pair[part] = QS_PART(a, part) & QS_PART(b, part) & QS_PART(mask, part);
    if (__builtin_expect(creates, 1))
        QS_UNROLLED for (int part = 0; part < QS_PARTS; part++) QS_PART(c, part) |= pair[part];
    else
        QS_UNROLLED for (int part = 0; part < QS_PARTS; part++)
            QS_PART(a, part) ^= pair[part], QS_PART(b, part) ^= pair[part];
}

QS_HELPER void QS(apply_low_pile)(qs_row *rows, size_t stride, qs_triple move, const qs_row *mask,
                                  qs_row *changed) {
    qs_row *one = rows, *two = rows + stride;
    QS_UNROLLED for (int part = 0; part < QS_PARTS; part++) {
        const QS(vector) full = QS_PART(two + move.a, part), toppling = full & QS_PART(mask, part);
        QS(vector) gone[2];
        QS_UNROLLED for (int grain = 0; grain < 2; grain++) {
            const uint32_t target = grain ? move.c : move.b;
            const QS(vector) had_one = QS_PART(one + target, part), had_two = QS_PART(two + target, part);
            gone[grain] = toppling & ~had_two;
            QS_PART(two + target, part) = had_two | (toppling & had_one);
            QS_PART(one + target, part) = had_one | toppling;
        }
        QS_PART(two + move.a, part) = full ^ (gone[0] | gone[1]);
        QS_PART(one + move.a, part) ^= gone[0] & gone[1];
        QS_PART(changed, part) = toppling;
    }
}

/* Returns the new depth. */
QS_HELPER uint32_t QS(apply_pile)(qs_row *rows, size_t stride, const uint32_t depth, qs_triple move,
                                  const qs_row *mask, qs_row *changed) {
    qs_row carried[2], none = {{0}}, any;
    QS_UNROLLED for (int part = 0; part < QS_PARTS; part++) {
        QS(vector) toppling = {0};
        for (uint32_t plane = 1; plane < depth; plane++) toppling |= QS_PART(rows + plane * stride + move.a, part);
        QS(vector) carry = QS_PART(changed, part) = toppling &= QS_PART(mask, part);
        for (uint32_t plane = 1; plane < depth; plane++)
            carry &= QS_PART(rows + plane * stride + move.a, part) ^= carry;
        QS_UNROLLED for (int grain = 0; grain < 2; grain++) {
            qs_row *target = rows + (grain ? move.c : move.b);
            carry = toppling;
            for (uint32_t plane = 0; plane < depth; plane++) {
                const QS(vector) before = QS_PART(target + plane * stride, part);
                QS_PART(target + plane * stride, part) = before ^ carry, carry &= before;
            }
            QS_PART(carried + grain, part) = carry;
        }
        QS_PART(&any, part) = QS_PART(carried, part) | QS_PART(carried + 1, part);
    }
    if (__builtin_expect(!QS(differ)(&any, &none), 1)) return depth;
    for (int part = 0; part < QS_PARTS; part++) {
        QS_PART(rows + depth * stride + move.b, part) |= QS_PART(carried, part);
        QS_PART(rows + depth * stride + move.c, part) |= QS_PART(carried + 1, part);
    }
    return depth + 1;
}

/* The halves of a random word each choose a neighbour, with a bias below degree / 2^32. */
QS_HELPER qs_triple QS(complete)(const qs_particles *particles, qs_move move, uint64_t bits, int rule) {
    const uint32_t *row = particles->neighbours + particles->indptr[move.a];
    const uint64_t degree = particles->indptr[move.a + 1] - particles->indptr[move.a];
    if (rule != QS_PAIRS)
        return (qs_triple){move.a, row[(bits >> 32) * degree >> 32], row[(uint32_t)bits * degree >> 32]};
    const uint32_t other = row[(bits >> 32) * (degree - 1) >> 32], spare = row[degree - 1];
    return (qs_triple){move.a, move.b, other == move.b ? spare : other};
}

QS_HELPER void QS(scatter_by_rule)(const qs_move_table *table, const qs_particles *shared, qs_row *rows,
                                   const qs_row *masks, qs_generators *generators, uint64_t moves,
                                   qs_triple *last, int rule) {
    const qs_particles particles = *shared;
    const qs_move *const listed = table->move;
    uint32_t depth = *particles.depth;
    uint64_t choices[QS_DRAWS] __attribute__((aligned(64)));
    qs_triple found[QS_DRAWS];
    QS(batch) batch;
    for (int count; moves; moves -= count) {
        count = moves < QS_DRAWS ? moves : QS_DRAWS;
        QS(draw_batch)(table, generators, &batch, count);
        QS(fill)(generators, choices, count);
        for (int at = 0; at < count; at++)
            found[at] = QS(complete)(&particles, listed[batch.drawn[at].move], choices[at], rule);
        for (int at = 0; at < count; at++) {
            const qs_triple move = found[at];
            uint32_t transition;
            const qs_row *mask = QS(mask_of)(&batch, at, masks, &transition);
            qs_row changed;
            if (rule == QS_PAIRS) QS(apply_pair)(rows, move, mask, transition, &changed);
            else if (rule == QS_LOW_PILES) QS(apply_low_pile)(rows, particles.stride, move, mask, &changed);
            else if (depth == 4) depth = QS(apply_pile)(rows, particles.stride, 4, move, mask, &changed);
            else depth = QS(apply_pile)(rows, particles.stride, depth, move, mask, &changed);
            for (int word = 0; last && word < QS_WORDS; word++)
                for (uint64_t bits = changed.word[word]; bits; bits &= bits - 1)
                    last[64 * word + __builtin_ctzll(bits)] = move;
        }
    }
    *particles.depth = depth;
}

QS_ISA static void QS(scatter)(const qs_move_table *table, const qs_particles *particles, qs_row *rows,
                               const qs_row *masks, qs_generators *generators, uint64_t moves,
                               qs_triple *last) {
#define QS_SCATTER(last, rule) QS(scatter_by_rule)(table, particles, rows, masks, generators, moves, last, rule)
    if (last) QS_SCATTER(last, particles->rule);
    else if (particles->rule == QS_PAIRS) QS_SCATTER(NULL, QS_PAIRS);
    else if (particles->rule == QS_LOW_PILES) QS_SCATTER(NULL, QS_LOW_PILES);
    else QS_SCATTER(NULL, QS_PILES);
#undef QS_SCATTER
}

QS_ISA static void QS(mark)(const qs_particles *particles, uint32_t sites, const qs_row *rows, qs_row *active) {
    const uint32_t depth = *particles->depth, *indptr = particles->indptr;
    for (size_t site = 0; site < sites; site++)
        for (int part = 0; part < QS_PARTS; part++) {
            QS(vector) found = {0};
            for (size_t plane = 1; plane < depth; plane++)
                found |= QS_PART(rows + plane * particles->stride + site, part);
            for (uint32_t at = indptr[site]; particles->rule == QS_PAIRS && at < indptr[site + 1]; at++)
                found |= QS_PART(rows + particles->neighbours[at], part) & QS_PART(rows + site, part);
            QS_PART(active + site, part) = found;
        }
}
