<GoodsReceipt charge="L-4712" article="RESIN-20" amount="plenty" unit="KGM"/>
