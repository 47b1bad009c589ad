// Draws comparisons as panels of bars, two abreast.
import { shown } from './report.js';

const [PANEL_WIDTH, PANEL_HEIGHT, ROW, LABEL, BAR] = [450, 160, 23, 190, 185];

function drawPanel({ title, medians }, index) {
  const most = Math.max(...medians.map(([, value]) => value));
  const rows = medians.map(([name, value], row) => {
    const [y, width] = [44 + row * ROW, Math.ceil((BAR * value) / most)];
    const fill = name.startsWith('laterd') ? '#2563eb' : '#a8b1c0';
    return `<text x="${LABEL - 8}" y="${y}" text-anchor="end">${name}</text>
<rect x="${LABEL}" y="${y - 13}" width="${width}" height="17" rx="2" fill="${fill}"/>
<text x="${LABEL + width + 6}" y="${y}">${shown(value)}</text>`;
  });
  return `<g transform="translate(${(index % 2) * PANEL_WIDTH} ${(index >> 1) * PANEL_HEIGHT + 8})">
<text x="16" y="18" font-weight="bold">${title}</text>\n${rows.join('\n')}\n</g>`;
}

export function drawChart(comparisons) {
  const height = Math.ceil(comparisons.length / 2) * PANEL_HEIGHT;
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${2 * PANEL_WIDTH} ${height}" font-family="sans-serif" font-size="13" fill="#1f2937">
<rect width="100%" height="100%" fill="#fff"/>\n${comparisons.map(drawPanel).join('\n')}\n</svg>\n`;
}
