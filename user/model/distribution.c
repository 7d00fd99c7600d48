#include "model/distribution.h"

#define MERGED_SHARE 0.001

int distribution_from_weights(struct distribution *distribution, const double *weights,
			      size_t count, double beyond, double total)
{
	double rest = beyond;

	for (size_t i = 1; i <= count; i++)
		rest += weights[i];
	for (size_t from = 1, to; from <= count; from = to + 1) {
		double sum = weights[from];
		bool level = true;

		for (to = from; sum > 0 && to < count; to++) {
			level &= weights[to + 1] == weights[from];
			if (!level && sum + weights[to + 1] > MERGED_SHARE * rest)
				break;
			sum += weights[to + 1];
		}
		if (sum > 0)
			TRY(vec_push(distribution, (struct bin){ from, to, sum / total }));
		rest -= sum;
	}
	return distribution_seal(distribution);
}

int distribution_seal(struct distribution *distribution)
{
	TRY(vec_extend(&distribution->sums, distribution->n + 1));
	for (size_t i = 0; i < distribution->n; i++)
		distribution->sums.v[i + 1] =
			distribution->sums.v[i] + distribution->v[i].probability;
	return 0;
}

double distribution_total(const struct distribution *distribution)
{
	return distribution->sums.v[distribution->n];
}

static double width(const struct bin *bin)
{
	return (double)(bin->to - bin->from + 1);
}

double distribution_up_to(const struct distribution *distribution, uint64_t most)
{
	size_t low = 0, high = distribution->n;
	const struct bin *bin;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (distribution->v[middle].to <= most)
			low = middle + 1;
		else
			high = middle;
	}
	if (low == distribution->n)
		return distribution_total(distribution);
	bin = &distribution->v[low];
	return distribution->sums.v[low] +
	       bin->probability * (double)subtract_or_zero(most + 1, bin->from) / width(bin);
}

uint64_t distribution_at(const struct distribution *distribution, double point)
{
	const double *sums = distribution->sums.v;
	size_t low = 0, offset;
	const struct bin *bin;

	if (point >= distribution_total(distribution))
		return 0;
	for (size_t left = distribution->n; left > 1; left -= left / 2)
		low += sums[low + left / 2] <= point ? left / 2 : 0;
	bin = &distribution->v[low];
	offset = (size_t)((point - sums[low]) / bin->probability * width(bin));
	return MIN(bin->from + offset, bin->to);
}

void distribution_free(struct distribution *distribution)
{
	free(distribution->v);
	free(distribution->sums.v);
}
